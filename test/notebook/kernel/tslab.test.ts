import { beforeAll, describe, expect, test } from "vitest";
import { kernelCommand } from "../../../dist/cli/setup/install.js";
import { project, writeFiles } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";
import { plainCommand } from "../../helpers/plain-kernel.mjs";

describe("with the library loaded", () => {
  let kernel;
  beforeAll(async () => {
    kernel = await Kernel.start();
    await kernel.run("const k = 5; let m = 1;", 'import "tslab-flow";');
  });

  test("a burst of output arrives whole", async () => {
    const { stdout } = await kernel.run("for (let i = 0; i < 20000; i++) console.log(i)");
    expect(stdout).toBe(Array.from({ length: 20_000 }, (_, i) => `${i}\n`).join(""));
  });

  test("a shorthand property may name a variable of an earlier cell", async () => {
    await kernel.run("const o = { k }; ({ m } = { m: 7 }); const own = (k: number) => ({ k });");
    expect(await kernel.value("[o, m, own(1)]")).toEqual([{ k: 5 }, 7, { k: 1 }]);
  });

  test("a cell may start with for await, or await in parentheses", async () => {
    expect((await kernel.run("for await (const x of [1, 2]) console.log(x);")).stdout).toBe("1\n2\n");
    expect((await kernel.run("await (Promise.resolve(3))")).stdout).toBe("3\n");
  });

  test("the extension's messages cause no warning", async () => {
    const before = kernel.messages.length;
    kernel.client.send("comm_open", { comm_id: "tslab-flow-1", target_name: "tslab-flow", data: {} });
    kernel.client.send("comm_msg", { comm_id: "tslab-flow-1", data: { id: 1, method: "cancel", task: 99 } });
    kernel.client.send("comm_close", { comm_id: "tslab-flow-1", data: {} });
    await kernel.run("");
    const messages = kernel.messages.slice(before);
    expect(messages.filter(({ type }) => type === "stream")).toEqual([]);
    expect(messages.map(({ content }) => content.data?.error).filter(Boolean)).toEqual([
      expect.stringContaining("no longer has"),
    ]);
  });
});

const plainKernel = (files) => Kernel.start(project(files), { command: plainCommand() });

/** The kinds of cell in tslab's documentation and examples. */
const OF_TSLAB = {
  tslab: [
    "const a = [1, 2]; a",
    'console.error("e"); null',
    'require("tslab").display.text("t")',
    'import fs from "fs"; import * as tslab from "tslab"; tslab.display.png(fs.readFileSync("dot.png"))',
    'const handle = tslab.newDisplay(); handle.html("<b>1</b>"); handle.markdown("2"); tslab.versions.tslab',
    "interface Hello { say(): string }\nclass Impl implements Hello { constructor(private name: string) {} say() { return this.name; } }",
    "{ const n = 4; const hello: Hello = new Impl('x' + n); console.log(hello.say()); }",
    "let sleep = (ms: number) => new Promise((done) => setTimeout(done, ms));\nawait sleep(1);\n`slept`",
    "sleep(50)",
    "enum Way { Up = 1, Down }",
    "const Way = [1]; const a = Way; a",
    "/** @module shapes */\nexport const area = (r: number) => r * r; console.log('loaded');",
    'import { area } from "./shapes"; area(3)',
    "/** @module shapes */\nexport const area = (r: number) => -r;",
    'import { area } from "./shapes"; area(3)',
    "/**\n * @jsx\n * @module view\n */\nconst React = { createElement: (...all: any[]) => all }; export const tag = <b id='x'>y</b>;",
    "/** @browser */\ndocument.title = 'never run';",
    "/**\n * @browser\n * @module page\n */\nexport const title: string = document.title;",
    "/** @node */\nprocess.platform",
    "",
  ],
  jslab: [
    "/** @param {number} n */\nfunction fib(n) { return n > 1 ? fib(n - 1) + fib(n - 2) : 1; }",
    'const tslab = require("tslab"); tslab.display.html(String(fib(10)))',
    "/** @module shapes */\nexport const area = (r) => r * r;",
    'import { area } from "./shapes"; await area(3)',
  ],
};

test.each([
  ["tslab", []],
  ["jslab", ["--js"]],
])("cells of %s that use none of the library give what they give without it", async (name, flags) => {
  const observe = async (command, first) => {
    const kernel = await Kernel.start(project({ "dot.png": "png" }), { command });
    await kernel.run(first);
    const seen = [];
    for (const code of OF_TSLAB[name]) {
      const { reply, outputs } = await kernel.run(code);
      seen.push([code, reply, outputs]);
    }
    for (const code of ["function f() {", "f()"])
      seen.push(await kernel.client.request("is_complete_request", { code }).done);
    return seen;
  };
  const [own, extended, stock] = await Promise.all([
    observe(kernelCommand(name), ""),
    observe(plainCommand(...flags), 'import "tslab-flow";'),
    observe(plainCommand(...flags), ""),
  ]);
  expect(own).toEqual(stock);
  expect(extended).toEqual(stock);
});

describe("in a plain tslab kernel", () => {
  test("the import switches everything on, and what came before keeps its values and types", async () => {
    const kernel = await plainKernel({ "count.ts": "let n = 0; export const next = () => ++n;" });
    await kernel.run(
      'import { next } from "./count"; let k = 2; interface Row { n: number } next();',
      "const times = (row: Row) => row.n * k; const fail = () => { throw new Error(); };",
    );
    const importing = await kernel.attempt(
      '// @cache\nimport { app, outdated } from "tslab-flow"; const half = app((n: number) => n / 2); JSON.parse("{"); const unmet = 1;',
    );
    expect([importing.reply.ename, importing.note]).toEqual([
      "SyntaxError",
      expect.stringMatching(/^Not stored: it loads tslab-flow/),
    ]);
    await kernel.run("k = 3");
    expect(await kernel.value("[[2, 1].toSorted(), await half(times({ n: 4 })), next()]")).toEqual([
      [1, 2],
      6,
      2,
    ]);
    expect((await kernel.attempt("times({ n: '' }); half(''); unmet")).stderr).toMatch(
      /'string' is not assignable to type 'number'[^]*Argument of type[^]*Cannot find name 'unmet'/,
    );
    expect((await kernel.attempt("await app(() => fail())()")).tracebackText).toContain("Earlier cell");
    writeFiles(kernel.folder, { "count.ts": "export const next = () => -1;" });
    expect(await kernel.value("next()")).toBe(-1);

    const cell = kernel.submit("await null; console.log('begun'); for (;;);");
    await expect.poll(() => cell.stdout).toBe("begun\n");
    kernel.interrupt();
    expect([(await cell.done).reply.ename, await kernel.value("k")]).toEqual(["Interrupted", 3]);
  });

  test("the library may be loaded after a cell has awaited", async () => {
    const cell = await (
      await plainKernel()
    ).run(
      'await new Promise((r) => setTimeout(r, 10)); const flow = await import("tslab-flow"); await flow.app(() => 42)()',
    );
    expect([cell.stdout, cell.stderr, cell.view.tasks.length]).toEqual(["42\n", "", 1]);
  });

  test("running the importing cell again marks nothing", async () => {
    const kernel = await plainKernel();
    const importing = 'import { app, outdated } from "tslab-flow";';
    for (const [code, id] of [
      [importing, "a"],
      ["await app(() => 1)()", "b"],
      [importing, "a"],
    ])
      await kernel.attempt(code, id);
    expect(await kernel.value("outdated()")).toEqual([]);
  });

  test("without one of tslab's hooks there is one warning, and apps work", async () => {
    const kernel = await plainKernel();
    await kernel.run(`const jupyter = Object.keys(require.cache).find((name) => name.endsWith("tslab/dist/jupyter.js"));
    delete require.cache[jupyter].exports.JupyterHandlerImpl;`);
    const first = await kernel.run('import { app } from "tslab-flow"; const k = 6;');
    expect(first.stderr).toMatch(
      /^tslab-flow warning: this tslab is not built as expected \(JupyterHandlerImpl.*\n$/,
    );
    const second = await kernel.run("await app((x: number) => x * k)(7)");
    expect([second.stdout, second.stderr]).toEqual(["42\n", ""]);
    const third = await kernel.run('app(() => { throw new Error("still told"); })();');
    await expect.poll(() => third.stderr).toContain("still told");
  });
});
