import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { project, writeFiles } from "../../helpers/folders";
import { IMPORT_ALL, Kernel } from "../../helpers/kernel";
import { lacksRedis } from "../../helpers/services";

function packageOf(name, exports, files, version = "1.0.0") {
  const all = { "package.json": JSON.stringify({ name, version, type: "module", exports }), ...files };
  return Object.fromEntries(
    Object.entries(all).map(([file, text]) => [`node_modules/${name}/${file}`, text]),
  );
}

const slow = (version) =>
  packageOf(
    "slow",
    { types: "./lib/main.d.ts", default: "./lib/main.js" },
    {
      "lib/inner.js": "await null; export class Inner {}",
      "lib/main.js": `import { Inner } from "./inner.js"; export class Point { constructor(x) { this.x = x; } }
      export class Oops extends Error {}
      export const inner = () => new Inner(), isInner = (v) => v instanceof Inner; export default (x) => x + 1;`,
      "lib/main.d.ts": `export class Point { constructor(x: number); x: number } export class Oops extends Error {}
      export function inner(): object; export function isInner(v: unknown): boolean; export default function (x: number): number;`,
    },
    version,
  );

const PACKAGES = {
  ...slow(),
  ...packageOf(
    "only",
    { ".": { import: "./lib/a.js" }, "./sub/*": { import: "./lib/*.js" } },
    {
      "lib/a.js": `export class Box {} export default "a";
      class Hidden {} export function make() { return new Hidden(); } make.prototype = Hidden.prototype;`,
      "lib/b.js": "export const b = 2;",
      "lib/b.d.ts": "export const b: number;",
      "lib/new.js": "export const c = 3;",
      "lib/new.d.ts": "export syntax of <the> future { c };",
    },
  ),
  ...packageOf("flag", "./lib/a.js", { "lib/a.js": "export const flag = process.env.FLAG;" }),
  ...packageOf("bad", "./lib/a.js", { "lib/a.js": "await null; throw new Error('cannot start');" }),
};
const CLUSTER = lacksRedis ? [] : ["cluster"];
const CONFIGURE = `import { cluster, providers } from "tslab-flow"; configure({ display: "none", executors: {
  threads: threads({ workers: 1 }), processes: processes({ workers: 1 }), cluster: cluster({ provider: providers.local(), workersPerNode: 1 }) } });`;

async function start(folder) {
  const kernel = await Kernel.start(folder);
  await kernel.run(IMPORT_ALL + CONFIGURE);
  return kernel;
}

describe("a cell", () => {
  let kernel;
  beforeAll(async () => {
    kernel = await start(
      project(
        {
          ...PACKAGES,
          "uses.ts": 'import next from "slow"; export const two = next(1);',
          "waits.mjs": "export default await Promise.resolve(7);",
        },
        ["vega", "vega-lite"],
      ),
    );
    await kernel.run(`import { two } from "./uses"; import next, { Point, Oops, inner, isInner } from "slow"; import * as slow from "slow";
      import a, { Box, make } from "only"; import { b } from "only/sub/b"; import { c } from "only/sub/new";`);
  });

  test("imports packages with exports maps, import-only conditions and top-level await", async () => {
    expect(
      await kernel.value(`[two, next(1), a, b, c, (await import("sl" + "ow")).Point === Point]`),
    ).toEqual([2, 2, "a", 2, 3, true]);
  });

  test("has their types where they can be read, and any where not", async () => {
    expect((await kernel.attempt(`next("a"); b.length`)).stderr).toMatch(
      /not assignable[^]*'length' does not exist/,
    );
    await kernel.run(`const box: Box = new Box(); c.whatever; const point = new Point(1);`);
    expect((await kernel.attempt(`point.y`)).stderr).toMatch(/'y' does not exist on type 'Point'/);
  });

  test("loads each import in its place among the statements", async () => {
    expect((await kernel.run(`process.env.FLAG = "set"; import { flag } from "flag"; flag`)).stdout).toBe(
      "set\n",
    );
  });

  test("can still be stopped in a loop that follows an import", async () => {
    const cell = kernel.submit(
      `import "slow"; import "only"; fs.writeFileSync("looping", ""); while (true);`,
    );
    await expect.poll(() => existsSync(`${kernel.folder}/looping`)).toBe(true);
    kernel.interrupt();
    expect((await cell.done).status).not.toBe("ok");
    await expect.poll(async () => (await kernel.attempt("1")).status).toBe("ok");
  });

  test("finds a package that is installed after an import of it failed", async () => {
    const code = `import { late } from "late"; late`;
    expect((await kernel.attempt(code)).stderr).toContain("Cannot find module 'late'");
    writeFiles(
      kernel.folder,
      packageOf("late", { import: "./lib/a.js" }, { "lib/a.js": "export const late = await 1;" }),
    );
    expect((await kernel.run(code)).stdout).toBe("1\n");
  });

  test("says why an import fails", async () => {
    for (const name of ["absent", "only/hidden", "only/sub/absent"])
      expect((await kernel.attempt(`import * as x from "${name}"; x`)).stderr).toContain(
        `Cannot find module '${name}'`,
      );
    expect((await kernel.attempt(`import "bad"`)).tracebackText).toContain("cannot start");
    expect(await kernel.value(`app(() => import("bad"))().catch((e) => e.message)`)).toBe("cannot start");
  });

  test.each(["threads", "processes", "inline", "join", ...CLUSTER])(
    "hands their values to apps under %s",
    async (kind) => {
      const run = (fn, args = "") =>
        kind === "join"
          ? `(await joinApp(${fn})(${args}))`
          : `(await app(${fn}, { executor: "${kind}" })(${args}))`;
      const checks = [
        `${run(`() => next(b) + slow.default(1) + a`)} === "5a"`,
        run(
          `(p: any, q: any, r: any) => p instanceof Point && q instanceof Box && isInner(r)`,
          "new Point(1), new Box(), inner()",
        ),
        `${run(`() => make()`)} instanceof make`,
        `${run(`() => new slow.Point(1)`)} instanceof Point`,
        `isInner(${run(`async () => (await import("slow")).inner()`)})`,
        `${run(`async () => new (await import("only")).Box()`)} instanceof Box`,
        `${run(`async (name: string) => (await import(name)).default(1)`, '"slow"')} === 2`,
        `${run(`async () => (await import("./waits.mjs")).default`)} === 7`,
        `await (async () => ${run(`() => { throw new Oops(); }`)})().catch((e) => e instanceof Oops)`,
      ];
      expect(await kernel.value(`[${checks}]`)).toEqual(checks.map(() => true));
    },
  );

  test("draws with vega-lite, and so does an app", async () => {
    await kernel.run(`import { compile } from "vega-lite"; import * as vega from "vega";
      const draw = (x: number) => new vega.View(vega.parse(compile({ data: { values: [{ x }] }, mark: "bar",
        encoding: { x: { field: "x", type: "quantitative" } } }).spec), { renderer: "none" }).toSVG();`);
    const [direct, byApp] = await kernel.value(`[await draw(3), await app(draw)(3)]`);
    expect(direct).toMatch(/^<svg/);
    expect(byApp).toBe(direct);
  });
});

test("a result of a package that only the task imported is cached by the package's version", async () => {
  const folder = project({ ...PACKAGES, "waits.mjs": "export default await 1;" });
  const run = async () => {
    const kernel = await start(folder);
    await kernel.run(`const made = app(async () => new (await import("slow")).Point(1), { cache: true })(); const point = await made;
      const local = await app(async () => (await import("./waits.mjs")).default, { cache: true })();`);
    const seen = await kernel.value(
      `[made.origin === "ran", point instanceof (await import("slow")).Point, local]`,
    );
    return kernel.stop().then(() => seen);
  };
  expect([await run(), await run()]).toEqual([
    [true, true, 1],
    [false, true, 1],
  ]);
  writeFiles(folder, { ...slow("2.0.0"), "waits.mjs": "export default await 2;" });
  expect(await run()).toEqual([true, true, 2]);
});

test("a script gets back instances of a package that awaits", () => {
  const cwd = project({
    ...PACKAGES,
    "script.mjs": `import { app } from "tslab-flow"; import { Point, isInner } from "slow";
      console.log((await app(() => new Point(1))()) instanceof Point, isInner(await app(async () => (await import("slow")).inner())()));`,
  });
  const { stdout, stderr } = spawnSync(process.execPath, ["script.mjs"], { cwd, encoding: "utf8" });
  expect(stderr + stdout).toBe("true true\n");
});
