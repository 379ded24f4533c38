import fs from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { summaryOf } from "../../../dist/views/model/run-view.js";
import { GATE, IMPORT_ALL, Kernel } from "../../helpers/kernel";
import { Page } from "../../helpers/page";

let kernel, page;
const touch = (name) => fs.writeFileSync(path.join(kernel.folder, name), "");
const summary = (cell) => expect.poll(() => cell.view && summaryOf(cell.view));
const named = ({ view }, name) => view.tasks.find((task) => task.name === name);
const result = (cell, name) => expect.poll(() => named(cell, name).result);
const press = (method, { id }, data) => page.ask({ method, task: id, data });
const rows = async ({ view }, search = "", sort = "id") =>
  (await page.ask({ method: "taskPage", run: view.id, sort, isDescending: sort !== "id", search, offset: 0 }))
    .page;

beforeAll(async () => {
  kernel = await Kernel.start();
  page = new Page(kernel);
  await kernel.run(`${IMPORT_ALL} ${GATE}
    configure({ executors: { pool: threads({ workers: 2 }) } });
    const total = app((all: any[]) => all.filter((each) => typeof each === "number").length), plus = app((n: any) => n + 1);
    const need = app((name: string, n = 0) => { if (!fs.existsSync(name)) throw new Error("no " + name); return n; });`);
});

describe("a retry takes the present code", () => {
  const BROKEN = `const check = (n: number): number => { throw new Error("broken"); };`;
  const MENDED = "const check = (n: number): number => n;";

  test.each([
    ["a variable", "let factor = 10;", "factor", "factor = 100;"],
    [
      "an object that is changed in place",
      "const rules = Object.freeze({ by: { n: 10 } });",
      "rules.by.n",
      "rules.by.n = 100;",
    ],
    [
      "a variable of a helper",
      "let k = 10; const scaleOf = () => k;",
      "scaleOf()",
      "k = 100; const scaleOf = () => +k;",
    ],
    [
      "a variable of a closure",
      "const box = ((n) => ({ get: () => n, set: (to) => (n = to) }))(10);",
      "box.get()",
      "box.set(100);",
    ],
  ])("and keeps the data in %s", async (name, before, factor, change) => {
    await kernel.run(BROKEN, before);
    await kernel.attempt(`const scale = app((n: number) => check(n) * ${factor});`, `app of ${name}`);
    const cell = await kernel.attempt("await scale(3)", `call of ${name}`);
    await kernel.run(change, MENDED);
    expect(await kernel.value("replay(lastFailure())")).toBe(30);
    await press("retry", named(cell, "scale"));
    await result(cell, "scale").toBe("30");
    expect(named(cell, "scale").changedSince).toHaveLength(1);
    await press("recompute", named(cell, "scale"), "present");
    await result(cell, "scale").toBe("300");
  });

  test("and the present data only on request, also if its app's cell has been run again", async () => {
    const define = (limit) =>
      kernel.attempt(
        `const limit = ${limit}; const under = app((n: number) => { if (n > limit) throw new Error("over"); return n; });`,
        "under",
      );
    await define(1);
    await kernel.attempt("await under(3)", "call of under");
    await define(5);
    const first = await kernel.attempt("await gather(retryFailed())");
    expect([first.status, first.stderr]).toEqual([
      "error",
      expect.stringMatching(/`limit` changed after.*data: "present"/),
    ]);
    expect(await kernel.value(`gather(retryFailed({ data: "present" }))`)).toEqual([3]);
  });

  test.each([
    "joinApp((n: number) => need('j', n * size))",
    "app((n: number) => fs.statSync('j') && n * size, { executor: 'inline' })",
  ])("but refuses %s, which would see data that has changed", async (definition) => {
    fs.rmSync(path.join(kernel.folder, "j"), { force: true });
    await kernel.attempt(`let size = 10; const here = ${definition}; await here(3)`, "here");
    touch("j");
    await kernel.run("size = 100");
    expect((await kernel.attempt("retryFailed()")).reply.evalue).toMatch(
      /^`size` changed after "here" was called/,
    );
    expect(await kernel.value(`gather(retryFailed({ data: "present" }))`)).toEqual([300]);
  });

  test("and refuses after a change to a setting", async () => {
    await kernel.attempt("(globalThis as any).gain = 10;", "gain");
    await kernel.attempt(`await app(() => fs.statSync("g") && (globalThis as any).gain)()`, "call with gain");
    touch("g");
    await kernel.attempt("(globalThis as any).gain = 100;", "gain");
    expect((await kernel.attempt("retryFailed()")).reply.evalue).toMatch(/^`globalThis.gain` changed after/);
    expect(await kernel.value(`gather(retryFailed({ data: "present" }))`)).toEqual([100]);
  });

  test("of its own app, and not of another cell's that has its name", async () => {
    const own = (word) =>
      kernel.attempt(`const work = app(() => { fs.statSync("w"); return "${word}"; });`, "own work");
    await own("first");
    const cell = await kernel.attempt("await work()", "call of work");
    await own("mended");
    await kernel.attempt(
      `const work = app(() => "other"); await work(); const named = app(() => "named", { name: "work" });`,
      "other work",
    );
    touch("w");
    await press("retry", named(cell, "work"));
    await result(cell, "work").toBe('"mended"');
  });
});

test.each([
  [
    "a fan-in",
    (name) => `total([0, 1, 2].map((n) => plus(need("${name}", n))))`,
    "7 tasks: 2 ran, 2 failed, 3 skipped",
  ],
  [
    "map",
    (name) => `total(app((n: number) => (fs.statSync("${name}"), n), { name: "need" }).map([0, 1, 2]))`,
    "4 tasks: 1 ran, 2 failed, 1 skipped",
  ],
  [
    "maybe",
    (name) => `total(gather([0, 1, 2].map((n) => maybe(plus)(maybe(need)("${name}", n)))))`,
    "7 tasks: 3 ran, 2 failed, 2 skipped",
  ],
])(
  "under %s, Retry reaches one failure and what follows from it, and the other button all",
  async (name, call, afterOne) => {
    const cell = await kernel.attempt(`await ${call(name)}`, name);
    touch(name);
    await press("retry", named(cell, "need"));
    await summary(cell).toBe(afterOne);
    expect((await rows(cell)).rows.filter(({ status }) => status === "failed")).toHaveLength(2);
    if (name !== "maybe")
      await expect
        .poll(() => cell.tracebackText)
        .toMatch(
          new RegExp(
            `3 tasks failed this way, and 2 are left\n(.*\n)?Skipped: ${/(\d) skipped/.exec(afterOne)[1]} task`,
          ),
        );
    await page.ask({ method: "retryFailed", run: cell.view.id });
    await summary(cell).toMatch(/^(\d) tasks: \1 ran$/);
    const table = await rows(cell);
    expect([named(cell, "total").result, table.rows.map(({ id, status }) => [id, status])]).toEqual([
      "3",
      cell.view.tasks.map(({ id }) => [id, "ran"]),
    ]);
  },
);

test("in a large run, a retry that fails can be retried from its row", async () => {
  const cell = await kernel.attempt(
    `for (let n = 0; n < 400; n++) need(n < 300 ? "." : "large", n); await waitAll();`,
    "large",
  );
  const [row] = (await rows(cell, "399")).rows.filter(({ call }) => call.includes("399"));
  const details = async () =>
    (await page.ask({ method: "task", run: cell.view.id, task: row.id })).view.tasks[0];
  await press("retry", row);
  await expect.poll(details).toMatchObject({ id: row.id, state: "failed", latestId: expect.any(Number) });
  touch("large");
  await press("retry", row);
  await expect.poll(details).toMatchObject({ id: row.id, result: "399" });
  expect([(await rows(cell)).matched, (await rows(cell, "failed")).matched]).toEqual([400, 99]);
});

test("Recompute takes the inputs as they are now, through a gather too", async () => {
  const cell =
    await kernel.run(`const count = app(() => (fs.appendFileSync("count", "x"), fs.statSync("count").size));
    await app(function first(all: number[]) { return all[0]; })(gather([plus(count())]));`);
  await press("recompute", named(cell, "count"));
  await result(cell, "count").toBe("2");
  await press("recompute", named(cell, "first"));
  await result(cell, "first").toBe("3");
  await summary(cell).toBe("3 tasks: 3 ran");
});

test("a new kernel finds every failure and the slowest task of a past run, with their arguments", async () => {
  const cell = await kernel.attempt(
    `const item = app(async ({ n }: any) => { if (n % 5 === 0) throw new Error("five"); if (n === 11_003) await new Promise((r) => setTimeout(r, 1500)); });
    for (let n = 0; n < 13_000; n++) item(n % 1000 === 0 ? { text: "word ".repeat(100) + "end" + n, n } : { n }); await waitAll();`,
    "past",
  );
  expect(cell.view.tasks.map(({ id }) => id)).toContain((await rows(cell, "", "took")).rows[0].id);
  await kernel.stop();
  page = new Page((kernel = await Kernel.start(kernel.folder)));
  expect([(await rows(cell, "failed")).matched, (await rows(cell, "", "took")).rows[0].call]).toEqual([
    2600,
    "item({n: 11003})",
  ]);
  const [row] = (await rows(cell, "end12000")).rows;
  const [task] = (await page.ask({ method: "task", run: cell.view.id, task: row.id })).view.tasks;
  expect([task.error, task.fullArgs]).toEqual([
    "Error: five",
    `{text: "${"word ".repeat(100)}end12000", n: 12000}`,
  ]);
});
