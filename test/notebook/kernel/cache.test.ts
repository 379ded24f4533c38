import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, test } from "vitest";
import { Sqlite } from "../../../dist/support/sqlite/sqlite.js";
import { project, writeFiles } from "../../helpers/folders";
import { IMPORT_ALL, Kernel, RUN_MIME } from "../../helpers/kernel";

const PRELUDE = `${IMPORT_ALL}
const tell = async (future: any) => [await future.catch((e: any) => e.code ?? e.message), future.origin ?? future.state, (await explain(future)).reason];
const why = async (future: any) => (await explain(future)).detail;`;

async function start(folder, ...cells) {
  const kernel = await Kernel.start(folder);
  await kernel.run(PRELUDE, ...cells);
  return Object.assign(kernel, {
    tell: (call) => kernel.value(`tell(${call})`),
    write: (files) => writeFiles(folder, files),
  });
}

let kernel;
beforeAll(async () => {
  kernel = await start(project({ "lib.ts": "export const local = (x: number) => x + 1;" }));
});

describe("runs again after a change to", () => {
  test.each([
    [
      "a helper",
      "const h = (x: number) => x + N;",
      "const f = app((x: number) => h(x), { cache: true });",
      /^helper `h`, Cell \d+, changed$/,
    ],
    [
      "a helper's helper",
      "const deep = (x: number) => x + N;",
      "const mid = (x: number) => deep(x); const f = app((x: number) => mid(x), { cache: true });",
      /helper `deep`/,
    ],
    [
      "a method",
      "class K { m(x: number) { return x + N; } }",
      "const f = app((x: number) => new K().m(x), { cache: true });",
      /class `K`/,
    ],
    [
      "a default argument",
      "const d = (x: number, step = N) => x + step;",
      "const f = app((x: number) => d(x), { cache: true });",
      /helper `d`/,
    ],
    [
      "a wrapped function",
      "const w = ((g: any) => (x: number) => g(x))((x: number) => x + N);",
      "const f = app((x: number) => w(x), { cache: true });",
      /helper `g`/,
    ],
    [
      "a constant",
      "const c = { n: N };",
      "const f = app((x: number) => x + c.n, { cache: true });",
      /^value `c`, Cell \d+, changed$/,
    ],
    [
      "what a join app's child uses",
      "const j = N;",
      "const inner = app((x: number) => x + j); const f = joinApp((x: number) => inner(x), { cache: true });",
      /value `j`/,
    ],
    [
      "what a cached block uses",
      "const b = N;",
      "const f = (x: number) => cached(() => x + b);",
      /value `b`/,
    ],
  ])("%s", async (_, edited, user, detail) => {
    await kernel.run("cache.clear();", edited.replace("N", "1"), user);
    expect(await kernel.tell("f(1)")).toEqual([2, "ran", "new"]);
    await kernel.run(edited.replace("N", "2"), "const again = f(1);");
    expect(await kernel.value("Promise.all([again, again.origin ?? 'ran', why(again)])")).toEqual([
      3,
      "ran",
      expect.stringMatching(detail),
    ]);
    // Undoing the edit brings the old result back.
    await kernel.run(edited.replace("N", "1"));
    expect(await kernel.tell("f(1)")).toEqual([2, "cache", "hit"]);
  });

  test("any part of an argument", async () => {
    await kernel.run(`const echo = app((x: unknown) => 0, { cache: true });
      const nest = (leaf: number) => Array.from({ length: 20 }).reduce((inner) => ({ inner }), leaf);
      class Hidden { #n: number; constructor(n: number) { this.#n = n; } }
      const origins = [];
      for (const x of [nest(1), nest(2), 1, "1", NaN, null, new Uint8Array([1]), new Int8Array([1])]) origins.push((await tell(echo(x)))[1]);`);
    expect(await kernel.value("origins")).toEqual(Array(8).fill("ran"));
    expect(await kernel.tell("echo(2)")).toEqual([0, "ran", "argument"]);
    for (const [n, origin] of [
      [1, "ran"],
      [2, "ran"],
      [1, "cache"],
    ])
      expect((await kernel.tell(`echo(new Hidden(${n}))`))[1]).toBe(origin);
  });

  test("an input file or folder, but not a touch", async () => {
    kernel.write({ "data.csv": "a\n", "in/a": "1" });
    await kernel.run(`const read = app((f: any) => fs.readFileSync(f.path, "utf8"), { cache: true }), list = app((f: any) => fs.readdirSync(f.path).length, { cache: true });
      await gather([read(file("data.csv")), list(file("in"))]);`);
    kernel.write({ "data.csv": "a\nb\n", "in/b": "" });
    const { view } = await kernel.run(`await gather([read(file("data.csv")), list(file("in"))]);`);
    expect(view.reasons.sort()).toEqual([
      ["data.csv changed", 1],
      ["in changed", 1],
    ]);
    fs.utimesSync(path.join(kernel.folder, "data.csv"), 5, 5);
    expect(await kernel.tell(`read(file("data.csv"))`)).toEqual(["a\nb\n", "cache", "hit"]);
    await kernel.run(
      `const seen = []; for (const text of "0123456789") { fs.writeFileSync("data.csv", text); seen.push(await read(file("data.csv"))); }`,
    );
    expect(await kernel.value(`seen.join("")`)).toBe("0123456789");
  });

  test("an output, even one inside a cached join app", async () => {
    kernel.write({ "source.txt": "one" });
    await kernel.run(`const copy = bashApp((from, to) => sh\`cp \${from} \${to}\`, { cache: true });
      const whole = joinApp(() => copy.with({ cache: false })(file("source.txt"), output("inner.txt")).get("exitCode"), { cache: true });
      const direct = () => copy(file("source.txt"), output("copy.txt")); await gather([direct(), whole()]);`);
    const reasons = async () => [(await kernel.tell("direct()"))[2], (await kernel.tell("whole()"))[2]];
    expect(await reasons()).toEqual(["hit", "hit"]);
    expect((await kernel.run("await whole()")).view.tasks).toHaveLength(1);
    for (const name of ["copy.txt", "inner.txt"]) fs.rmSync(path.join(kernel.folder, name));
    expect(await reasons()).toEqual(["output", "output"]);
    kernel.write({ "copy.txt": "edited", "inner.txt": "edited" });
    expect(await reasons()).toEqual(["output", "output"]);
    kernel.write({ "source.txt": "two" });
    expect(await reasons()).toEqual(["file", "file"]);
    expect(fs.readFileSync(path.join(kernel.folder, "inner.txt"), "utf8")).toBe("two");
  });

  test("a call that failed, was cancelled or gave a Fail", async () => {
    await kernel.run(`const fussy = (n: number) => { fs.statSync("ready"); return n; };
      const plain = app(fussy, { cache: true }), inside = app(maybe(fussy), { cache: true }), around = maybe(plain);
      const rescued = joinApp((n: number) => plain(n).catch(() => -1), { cache: true });
      plain(5).cancel(); await gather([plain(1).catch(() => 0), inside(2), around(3), rescued(4)]); fs.writeFileSync("ready", "");`);
    for (const [call, value] of [
      ["plain(1)", 1],
      ["inside(2)", 2],
      ["around(3)", 3],
      ["rescued(4)", 4],
      ["plain(5)", 5],
    ]) {
      expect((await kernel.tell(call)).slice(0, 2)).toEqual([value, "ran"]);
    }
  });

  test("a local module", async () => {
    await kernel.run(
      `import { local } from "./lib";`,
      "const viaLib = app((x: number) => local(x), { cache: true }); await viaLib(1);",
    );
    kernel.write({ "lib.ts": "export const local = (x: number) => x + 50;" });
    await expect
      .poll(async () => (await kernel.run(`import { local } from "./lib"; local(1)`)).stdout)
      .toBe("51\n");
    expect(await kernel.tell("viaLib(1)")).toEqual([51, "ran", "code"]);
  });
});

describe("does not run again", () => {
  test("for comments, types, layout, or a helper in another cell", async () => {
    await kernel.run(
      `import { join } from "path"; const n = 2; const g = (x) => ({ n, at: join("a", x) }); const f = app((x) => g(x), { cache: true }); await f("b");`,
    );
    await kernel.run(
      `import { join } from "path";`,
      "const n: number = 2;",
      `// Joins.\nconst g = (x: string): object => ({\n  n,\n\n  at: join('a', /* here */ x),\n});`,
      "const f = app(<T extends string>(x: T) => (g(x as string)), { cache: true });",
    );
    expect((await kernel.tell(`f("b")`))[1]).toBe("cache");
  });

  test("downstream of a task that ran again and gave the same value", async () => {
    await kernel.run(
      "const up = app(() => [1 + 1], { cache: true }), down = app((o: any) => o.x[0] * 2, { cache: true }); await down({ x: up() });",
    );
    const cell = await kernel.run("const up = app(() => [4 / 2], { cache: true }); await down({ x: up() });");
    expect(cell.view.tasks.map(({ origin }) => origin)).toEqual(["ran", "cache"]);
    expect(cell.bundles(RUN_MIME)[0]["text/plain"]).toMatch(
      /^2 tasks: 1 ran, 1 reused; saved .*\n1 ran: app `up`, Cell \d+, changed/,
    );
    expect((await kernel.tell("down({ x: [2] })"))[1]).toBe("cache");
  });

  test("while the version is unchanged, unless captured data changes", async () => {
    const define = (body, version, data) =>
      kernel.run(
        `const data = ${data}; const pinned = app((x: number) => ${body}, { cache: true, version: ${version} });`,
      );
    await define("x + data", 1, 1);
    await kernel.tell("pinned(1)");
    await define("data + x + 100", 1, 1);
    expect(await kernel.tell("pinned(1)")).toEqual([2, "cache", "hit"]);
    await define("data + x + 100", 1, 2);
    expect(await kernel.tell("pinned(1)")).toEqual([103, "ran", "capture"]);
    await define("data + x + 100", 2, 2);
    expect(await kernel.tell("pinned(1)")).toEqual([103, "ran", "code"]);
  });

  test("for 100 identical calls, and no result can be changed from outside", async () => {
    const { view } = await kernel.run(
      "const load = app(() => [1], { cache: true }); await gather(Array.from({ length: 100 }, () => load()));",
    );
    expect(view.groups[0].counts).toEqual({ ran: 1, attached: 99 });
    await kernel.run("(await load()).push(99);");
    expect(await kernel.value("load()")).toEqual([1]);
  });
});

describe("across kernels", () => {
  const manifest = (version) => ({
    "node_modules/pkg/package.json": `{ "name": "pkg", "version": "${version}" }`,
    "node_modules/pkg/index.js": `exports.v = () => "${version}";`,
  });
  const CELLS = [
    `import { v } from "pkg"; class Box { constructor(public n: number) {} }`,
    `const box = app((n: number) => new Box(n), { cache: true }), version = app(() => v(), { cache: true }), inner = app(() => require("pkg").v(), { cache: true });`,
  ];

  test("results outlast a kill, and a new version of a package does not get the old ones", async () => {
    const folder = project(manifest("1.0.0"));
    const first = await start(folder, ...CELLS, "await gather([box(1), version(), inner()])");
    first.write(manifest("2.0.0"));
    expect((await first.attempt("await version()")).tracebackText).toMatch(
      /pkg 1.0.0 has changed on disk.*Restart/s,
    );
    await first.kill();

    const second = await start(folder, "1", ...CELLS);
    expect([await second.tell("box(1)"), await second.value("box(1).then((b) => b instanceof Box)")]).toEqual(
      [[{ n: 1 }, "cache", "hit"], true],
    );
    expect([await second.value("why(version())"), await second.tell("inner()")]).toEqual([
      "module pkg 2.0.0 changed",
      ["2.0.0", "ran", "code"],
    ]);
  });

  test("two kernels share a folder, and one may be killed while it writes", async () => {
    const folder = project();
    const define =
      "const big = app((n: number) => String(n).repeat(n % 50 === 0 ? 1e5 : 1), { cache: true }); const upTo = (n: number) => big.map([...Array(n).keys()]);";
    const [a, b] = await Promise.all([start(folder, define), start(folder, define)]);
    const doomed = a.submit("await upTo(20000); 0");
    doomed.done.catch(() => {});
    const survivor = b.submit("(await upTo(3000)).every((text, n) => text.startsWith(String(n)))");
    await expect.poll(() => doomed.view?.groups[0].counts.ran).toBeGreaterThan(500);
    await a.kill();
    expect(await survivor.done).toMatchObject({ stdout: "true\n", stderr: "" });
    await b.stop();

    const database = new Sqlite(path.join(folder, ".tslab-flow/cache/store.db"), { version: 2 });
    expect(database.get("PRAGMA integrity_check")).toEqual(["ok"]);
    database.run("UPDATE entries SET body = CAST('junk' AS BLOB) WHERE body IS NOT NULL AND rowid % 7 = 0");
    database.close();
    const after = await (
      await start(folder, define)
    ).run("(await upTo(3000)).every((text, n) => text.startsWith(String(n)))");
    expect([after.stdout, after.stderr]).toEqual([
      "true\n",
      expect.stringMatching(/^tslab-flow warning: a cached result of "big".* is damaged.*\n$/),
    ]);
    expect(after.view.groups[0].counts.cache).toBeGreaterThan(2000);
  });

  test("a full disk costs one warning and no result", async () => {
    const { kernelCommand } = await import("../../../dist/cli/setup/install.js");
    // No file may grow past 100 kB, and SIGXFSZ is ignored, so writes fail as they do on a full disk.
    const command = [
      "bash",
      "-c",
      'trap "" XFSZ; ulimit -f 100; exec "$@"',
      "bash",
      ...kernelCommand("tslab"),
    ];
    const full = await Kernel.start(project(), { command });
    const cell = await full.run(`${IMPORT_ALL} const pad = app((n: number) => "x".repeat(n), { cache: true });
      for (const n of [1e5, 3e5, 1.1e5]) console.log((await pad(n)).length);`);
    await sleep(700);
    expect([cell.stdout, cell.stderr]).toEqual([
      "100000\n300000\n110000\n",
      expect.stringMatching(/^tslab-flow warning: the cache .* cannot be written.*\n$/),
    ]);
  });
});
