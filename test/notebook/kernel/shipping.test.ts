import { beforeAll, describe, expect, test } from "vitest";
import { kernelCommand } from "../../../dist/cli/setup/install.js";
import { project } from "../../helpers/folders";
import { IMPORT_ALL, Kernel, RUN_MIME } from "../../helpers/kernel";

const FILES = {
  "lib.ts":
    "const offset: number = 10;\nexport const shift = (x: number): number => x + offset;\nexport class Tag { constructor(public text: string) {} }",
  "node_modules/cjs/package.json": '{ "name": "cjs", "version": "1.0.0" }',
  "node_modules/cjs/index.js": "const secret = new WeakMap(); exports.twice = (x) => (secret, x * 2);",
  "node_modules/esm-only/package.json":
    '{ "name": "esm-only", "version": "1.0.0", "type": "module", "exports": "./index.js" }',
  "node_modules/esm-only/index.js":
    "const secret = new WeakMap(); export const half = (x) => (secret, x / 2); export default (x) => (secret, -x);",
};

describe.each(["threads", "processes", "inline"])("under %s, an app in a cell", (executor) => {
  let kernel;
  beforeAll(async () => {
    kernel = await Kernel.start(project(FILES));
    await kernel.run(
      "const early = (x: number) => x + 100;",
      `${IMPORT_ALL} configure({ executors: { only: ${executor}() } });`,
    );
  });

  test("uses imports, a constant, a helper and a class from earlier cells", async () => {
    await kernel.run(
      `import * as path from "path"; import os from "os"; import { basename as base } from "path";
      const limit = 3; enum Size { Small, Large }`,
      `const isLong = (word: string) => word.length > limit;
      class Word { constructor(readonly text: string) {} get size() { return isLong(this.text) ? Size.Large : Size.Small; } }`,
      `const direct = (name: string) => [new Word(base(name)).size, path.extname(name), os.EOL, early(1), { limit }];`,
    );
    expect(await kernel.value(`app(direct)("a/long.txt")`)).toEqual([1, ".txt", "\n", 101, { limit: 3 }]);
    expect(
      await kernel.value(
        `app((text: string) => new Word(text))("a").then((word) => [word instanceof Word, word.size])`,
      ),
    ).toEqual([true, 0]);
  });

  test("sees a variable as a direct call would", async () => {
    await kernel.run(
      "let k = 2; const times = (x: number) => x * k; const f = app(times); const a = f(3); k = 5; const b = f(3);",
    );
    await kernel.run("k = 9;");
    expect(await kernel.value("gather([a, b, f(3), times(3), app(() => k)()])")).toEqual([6, 15, 27, 27, 9]);
  });

  test("runs programs with exec and execFile, as the cell does", async () => {
    await kernel.run(`import { exec, execFile } from "child_process"; import { promisify } from "util";
      const both = async () => (await promisify(exec)("echo a")).stdout + (await promisify(execFile)("echo", ["b"])).stdout;`);
    expect(await kernel.value("[await both(), await app(both)()]")).toEqual(["a\nb\n", "a\nb\n"]);
  });

  test("uses recursive helpers, a local TypeScript file and packages", async () => {
    await kernel.run(
      `import { shift, Tag } from "./lib"; import * as lib from "./lib"; import { twice } from "cjs"; import negate, { half } from "esm-only";
      function even(n: number): boolean { return n === 0 || odd(n - 1); } function odd(n: number): boolean { return n !== 0 && even(n - 1); }
      const all = async () => [even(8), shift(1), lib.shift(2), twice(2), half(2), negate(1), (await import("./lib")).shift(3), require("cjs").twice(4)];`,
    );
    const expected = [true, 11, 12, 4, 1, -1, 13, 8];
    expect(await kernel.value("app(all)()")).toEqual(expected);
    expect(await kernel.value("app(() => [shift(1), twice(2), half(2), negate(1)])()")).toEqual([
      11, 4, 1, -1,
    ]);
    expect(await kernel.value(`app(() => new Tag("x"))().then((tag) => tag instanceof Tag)`)).toBe(true);
  });

  test("may be a method", async () => {
    await kernel.run(`class Base { unit() { return "m"; } }
      class Ruler extends Base { constructor(private scale: number) { super(); } @app.method() async measure(x: number) { return x * this.scale + super.unit(); } }
      const plain = { scale: 4, measure: app(function (x: number) { return x * this.scale; }) };`);
    expect(await kernel.value("gather([new Ruler(3).measure(2), plain.measure(2)])")).toEqual(["6m", 8]);
  });
});

describe("a cell that submits tasks", () => {
  let kernel;
  let first;
  beforeAll(async () => {
    kernel = await Kernel.start();
    first = await kernel.run(`${IMPORT_ALL}
      const add = app((a: number, b: number) => a + b), sub = app((a: number, b: number) => a - b), mul = app((a: number, b: number) => a * b);
      const u = add(5, 4); await mul(sub(u, 3), sub(u, 2))`);
  });

  test("gets one view, with its final state and plain fallbacks, before it ends", () => {
    const [bundle, ...others] = first.bundles(RUN_MIME);
    expect([first.stdout, first.stderr, others]).toEqual(["42\n", "", []]);
    expect(first.view.tasks.map(({ name, state, args, inputs }) => [name, state, args, inputs])).toEqual([
      ["add", "done", "5, 4", []],
      ["sub", "done", "9, 3", [1]],
      ["sub", "done", "9, 2", [1]],
      ["mul", "done", "6, 7", [2, 3]],
    ]);
    expect(bundle["text/plain"]).toContain("4 tasks: 4 ran");
    expect(bundle["image/svg+xml"].match(/class="tf-Task"[^>]*data-state="done"/g)).toHaveLength(4);
  });

  test("shows inputs from other cells, which are not its own", async () => {
    const { view } = await kernel.run("await add(u, 1)");
    expect(view.tasks).toMatchObject([{ id: 1, isForeign: true, cell: "Cell 1" }, { inputs: [1] }]);
    expect(view.groups).toMatchObject([{ name: "add", counts: { ran: 1 } }]);
  });

  test("has its view brought up to date after it has ended", async () => {
    const cell = await kernel.run(
      "const nap = app(() => new Promise((resolve) => setTimeout(resolve, 700))); nap();",
    );
    await kernel.run("1 + 1");
    await expect.poll(() => cell.bundles(RUN_MIME)[0]["image/svg+xml"]).toContain('data-state="done"');
  });

  test("is refused for an argument of the wrong type", async () => {
    expect((await kernel.attempt(`add(1, "2")`)).stderr).toMatch(
      /Argument of type 'string' is not assignable/,
    );
  });

  test("draws a workflow before it runs, and watches it in the cell that runs it", async () => {
    const drawn = await kernel.run("const flow = workflow(() => mul(add(1, 2), 4)); graph(flow)");
    expect([
      drawn.bundles(RUN_MIME).length,
      drawn.stdout,
      drawn.view.tasks.map(({ state }) => state),
    ]).toEqual([1, "", ["deferred", "deferred"]]);
    expect(drawn.bundles(RUN_MIME)[0]["image/svg+xml"]).toContain("will run");
    expect((await kernel.run("await flow.run()")).view.tasks.map(({ state }) => state)).toEqual([
      "done",
      "done",
    ]);
  });

  test("shows a timeline, progress bars or nothing, as asked", async () => {
    expect((await kernel.run("timeline()")).outputs).toMatchObject([
      { data: { "image/svg+xml": expect.stringContaining("processes/0") } },
    ]);
    expect((await kernel.run(`configure({ display: "progress" }); await add(1, 1)`)).view.display).toBe(
      "progress",
    );
    expect((await kernel.run(`configure({ display: "none" }); await add(1, 1)`)).outputs).toHaveLength(1);
  });
});

test("JavaScript cells work too", async () => {
  const kernel = await Kernel.start(project(), { command: kernelCommand("jslab") });
  await kernel.run(`const { app } = require("tslab-flow"); const k = 6;`, "const f = app((x) => x * k);");
  expect(await kernel.value("f(7)")).toBe(42);
});
