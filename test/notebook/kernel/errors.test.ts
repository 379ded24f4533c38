import { beforeAll, describe, expect, test } from "vitest";
import { kernelCommand } from "../../../dist/cli/setup/install.js";
import { open } from "../../helpers/flow";
import { project } from "../../helpers/folders";
import { ERROR_MIME, GATE, IMPORT_ALL, Kernel, RUN_MIME } from "../../helpers/kernel";

const lineOf = ({ source, line, excerpt }) => [source, line, excerpt.lines[line - excerpt.firstLine].trim()];

describe.each([
  ["tslab", "threads"],
  ["tslab", "processes"],
  ["tslab", "inline"],
  ["jslab", "threads"],
])("in %s under %s", (name, executor) => {
  test("a helper's error is one traceback, in the lines as they were typed", async () => {
    const kernel = await Kernel.start(project(), { command: kernelCommand(name) });
    const [head, type] =
      name === "tslab" ? ["interface Row {\n  n: number;\n}", ": number"] : ["/*\n A row.\n*/", ""];
    await kernel.run(
      `import { app, configure, ${executor} } from "tslab-flow"; configure({ executors: { only: ${executor}() } });`,
      `${head}\n\nfunction check(n${type}) {\n\n  if (n < 0) throw new RangeError("negative");\n  return n;\n}`,
      `\n\nconst parse = app((n${type}) => {\n\n  return check(n) + 1;\n});`,
      `const next = app((n${type}) => n + 1);`,
    );
    const cell = await kernel.attempt(
      "const fine = next(parse(1));\nconst bad = parse(-1);\n\nawait fine;\nawait next(next(bad));",
    );
    const [traceback, ...others] = cell.tracebacks;
    expect([cell.status, cell.stderr, others]).toEqual(["error", "", []]);
    expect(traceback.chain[0].frames.map(lineOf)).toEqual([
      ["Cell 2", 7, 'if (n < 0) throw new RangeError("negative");'],
      ["Cell 3", 5, "return check(n) + 1;"],
    ]);
    expect(lineOf(traceback.callSite)).toEqual(["Cell 5", 2, "const bad = parse(-1);"]);
    expect(traceback).toMatchObject({
      task: { name: "parse", args: "-1", attempt: 1 },
      skipped: { count: 2 },
      path: ["parse", "next", "next"],
    });
    expect(cell.view.tasks.map(({ state }) => state)).toEqual([
      "done",
      "done",
      "failed",
      "skipped",
      "skipped",
    ]);
    expect(cell.outputs.filter(({ output_type }) => output_type === "error")).toMatchObject([
      { ename: "DependencyError", traceback: [expect.any(String)] },
    ]);
    expect(cell.reply.traceback.join("\n")).toBe(cell.tracebackText);
    await kernel.stop();
  });
});

describe("in a notebook", () => {
  let kernel;
  const at = (name) => `${kernel.folder}/${name}`;
  beforeAll(async () => {
    kernel = await Kernel.start();
    await kernel.run(`${IMPORT_ALL} ${GATE} configure({ executors: { two: threads({ workers: 2 }) } });
      const half = app((n: number) => { if (n % 2) throw new Error("odd: " + n); return n / 2; });`);
  });

  test("a function that is used twice is blamed where it failed", async () => {
    const { tracebacks } = await kernel.attempt(
      "const once = half(6);\nconst twice = half(once);\nawait twice;",
    );
    expect(lineOf(tracebacks[0].callSite).slice(1)).toEqual([2, "const twice = half(once);"]);
  });

  test("causes, aggregates and thrown values are readable", async () => {
    const text = async (body) => (await kernel.attempt(`await app(() => { ${body} })()`)).tracebackText;
    expect(
      await text(
        `class Bad extends Error { status = 7 }; throw new Bad("outer", { cause: new AggregateError([new TypeError("a"), "b"], "both") });`,
      ),
    ).toMatch(
      /^Bad: outer\n {4}status: 7\n[^]*Caused by: AggregateError: both[^]*Error 1 of 2: TypeError: a[^]*Error 2 of 2: Thrown value: "b"/,
    );
    expect(await text(`throw "plain";`)).toMatch(/^Thrown value: "plain"\nCalled at Cell/);
    expect(await text("throw undefined;")).toMatch(/^Thrown value: undefined\nCalled at Cell/);
    expect(
      await text(
        `const e: any = new Error("odd one"); e.s = new (require("net").Socket)(); e.me = e; Object.defineProperty(e, "x", { enumerable: true, get() { throw 1; } }); throw e;`,
      ),
    ).toMatch(/^Error: odd one\n {4}s: "\[Socket\]"[^]*at Cell \d+:1:/);
  });

  test("frames of packages and of Node are folded", async () => {
    const { tracebackText } = await kernel.attempt(`await app(() => fs.readFileSync("missing"))()`);
    expect(tracebackText).toMatch(/code: "ENOENT"[^]*… \d+ frames? in Node\n {4}at Cell/);
  });

  test("a failure that nobody awaits appears under its own cell", async () => {
    const own = await kernel.run(`app(async () => { await gate("go"); throw new Error("on its own"); })();`);
    const other = kernel.submit(`fs.writeFileSync("go", ""); await gate("stop");`);
    await expect.poll(() => own.tracebackText).toContain("on its own");
    open(at("stop"));
    expect((await other.done).outputs).toEqual([]);
  });

  test("a failure that is caught stays quiet, apart from its node", async () => {
    const cell = await kernel.run(
      `const odd = half(1); await waitAll(); await new Promise((r) => setTimeout(r, 300)); try { await half(odd); } catch {}`,
    );
    await kernel.run("await new Promise((r) => setTimeout(r, 300))");
    expect([cell.outputs.length, cell.view.tasks[0].state]).toEqual([1, "failed"]);
  });

  test.each([
    "setTimeout(() => { throw new Error('later'); }, 100)",
    "setTimeout(() => void Promise.reject(new Error('later')), 100)",
  ])("what a task leaves behind is blamed on it: %s", async (code) => {
    const own = await kernel.run(`await app(function careless() { ${code}; })();`);
    const next = await kernel.run(
      "await app((n: number) => new Promise((r) => setTimeout(r, 500, 1))).map([1, 2])",
    );
    expect([next.stdout, next.stderr, next.tracebacks]).toEqual(["[ 1, 1 ]\n", "", []]);
    expect(own.tracebacks).toMatchObject([
      { task: { name: "careless", isLate: true }, chain: [{ message: "later" }] },
    ]);
  });

  test("what a task prints appears at once, under its cell, marked", async () => {
    const own = await kernel.run(
      `const chatty = app(() => { console.log("one"); console.error("two"); console.log("three"); while (!fs.existsSync("crash")); process.exit(1); }); void chatty();`,
    );
    const other = kernel.submit(`await gate("crash");`);
    await expect.poll(() => own.stdout).toMatch(/^\[chatty#\d+\] one\n\[chatty#\d+\] three\n$/);
    expect(own.stderr).toMatch(/^\[chatty#\d+\] two\n$/);
    open(at("crash"));
    await expect.poll(() => own.tracebackText).toContain("WorkerLost");
    expect((await other.done).outputs).toEqual([]);
  });

  test("what tasks print is bounded", async () => {
    const { stdout, stderr } = await kernel.run(
      "await app(() => { for (let i = 0; i < 1e5; i++) console.log(i); })()",
    );
    expect([stdout.split("\n").length, stderr]).toEqual([2001, expect.stringContaining("left out")]);
  });

  test.each([
    "await half.map(odds)",
    "await Promise.all(odds.map((n) => half(n)))",
    "odds.forEach((n) => half(n));",
  ])("1,000 like failures are one traceback: %s", async (code) => {
    const cell = await kernel.attempt(
      `const odds = Array.from({ length: 1000 }, (_, i) => 2 * i + 1); ${code}`,
    );
    await expect.poll(() => cell.tracebacks.map(({ count }) => count)).toEqual([1000]);
    expect([cell.stderr, cell.tracebackText]).toEqual([
      "",
      expect.stringContaining("1,000 tasks failed this way"),
    ]);
  });

  test("names, labels, values and messages stay text", async () => {
    const cell = await kernel.attempt(`const nasty = '<img src=x onerror="alert(1)">\\\\"\\n</svg>&amp;';
      await app((text: string) => { throw new Error(text); }, { name: nasty, label: (text) => text })(nasty);`);
    for (const markup of [
      cell.bundles(RUN_MIME)[0]["image/svg+xml"],
      cell.bundles(ERROR_MIME)[0]["text/html"],
    ]) {
      expect(markup).toContain("&lt;img src=x onerror=&quot;alert(1)");
      expect(markup).not.toMatch(/<img|<\/svg>./);
    }
  });

  test("a frame shows the text that ran, though its cell has been edited since", async () => {
    await kernel.attempt(
      `const old = app(() => { throw new Error("first text"); }); const keep = { old };`,
      "cell-a",
    );
    await kernel.attempt(`const old = app(() => "second text");`, "cell-a");
    expect((await kernel.attempt("await keep.old()")).tracebacks[0].chain[0].frames[0]).toMatchObject({
      cellId: "cell-a",
      excerpt: { lines: [expect.stringContaining("first text")] },
    });
  });

  test("a sequence's error is a Jupyter error, with mapped frames", async () => {
    const { reply } = await kernel.attempt(
      "const items = seq([1, 2])\n\n  .map((n: number): number => (n as any).x.y);\nfor await (const item of items) item;",
    );
    expect(reply.traceback.join("\n")).toMatch(
      /^EvaluationError: Item 0 .* mapped at Cell \d+:3:4[^]*Caused by: TypeError[^]*> 3 \| {3}\.map\(\(n: number\)/,
    );
  });
});

test("failed tasks are mended with the apps as they now are", async () => {
  const kernel = await Kernel.start();
  await kernel.run(
    `${IMPORT_ALL} const log = (name: string) => fs.appendFileSync("log", name + " ");`,
    `const load = app((n: number) => (log("load"), n)), total = app((all: number[]) => (log("total"), all[0] + all[1]));
    const parse = app((n: number) => { log("parse"); if (n === 2) throw new Error("two"); return n; });`,
    `const sum = total(gather([parse(load(1)), parse(load(2))])); await waitAll(); fs.writeFileSync("log", "");`,
  );
  expect(
    await kernel.value(
      `[lastFailure().error.message, tasks({ state: ["failed", "skipped"] }).map((f) => f.name), tasks({ name: "load" }).length]`,
    ),
  ).toEqual(["two", ["parse", "total"], 2]);
  expect((await kernel.attempt("await replay(lastFailure())")).tracebacks[0].task).toMatchObject({
    args: "2",
    worker: "inline",
  });
  await kernel.run(`const parse = app((n: number) => (log("fixed"), n * 10)); fs.writeFileSync("log", "");`);
  expect(await kernel.value("gather(retryFailed())")).toEqual([20, 21]);
  expect(await kernel.value(`[fs.readFileSync("log", "utf8"), retryFailed().length]`)).toEqual([
    "fixed total ",
    0,
  ]);
});
