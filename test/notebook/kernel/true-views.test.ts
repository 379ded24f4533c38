import fs from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { argsOf, summaryOf } from "../../../dist/views/model/run-view.js";
import { describePace } from "../../../dist/views/model/pace.js";
import { withErrorOf } from "../../../dist/views/model/traceback.js";
import { GATE, IMPORT_ALL, Kernel, RUN_MIME } from "../../helpers/kernel";

const EARLIER_MIME = "application/vnd.tslab-flow.earlier+json";

let kernel;
const touch = (name) => fs.writeFileSync(path.join(kernel.folder, name), "");
const summary = (cell) => expect.poll(() => cell.view && summaryOf(cell.view));
const nodes = ({ view }) => view.tasks.map(({ id, name, inputs, parent }) => ({ id, name, inputs, parent }));
const named = ({ view }, name) => view.tasks.find((task) => task.name === name);
/** As a button in a task's details does. */
const press = (method, { id, latestId }) =>
  kernel.client.send("comm_msg", {
    comm_id: "tslab-flow-test",
    data: { id: 1, method, task: latestId ?? id },
  });

beforeAll(async () => {
  kernel = await Kernel.start();
  await kernel.run(`${IMPORT_ALL} ${GATE}
    configure({ executors: { pool: threads({ workers: 2 }) } });
    const add = app((a: any, b: any) => a + b), total = app((all: any[]) => all.length);
    const need = app((name: string, n = 0) => { if (!fs.existsSync(name)) throw new Error("no " + name + n); return n; });
    const wait = app(async (name: string, n = 0) => (await gate(name), n));`);
});

describe("a task that is run again", () => {
  test("keeps its node, as do those that it had skipped, and its traceback follows", async () => {
    const cell = await kernel.attempt(`await total(gather([add(need("a"), 1), add(1, 2)]))`);
    const before = nodes(cell);
    await kernel.attempt("retryFailed(); await waitAll()", "retry");
    await expect.poll(() => cell.tracebackText).toMatch(/^The task was run again, and did not succeed/);
    await summary(cell).toBe("4 tasks: 1 ran, 1 failed, 2 skipped");
    expect(cell.tracebacks.map(({ count }) => count)).toEqual([1]);

    touch("a");
    const retry = await kernel.attempt("await gather(retryFailed())", "retry");
    await summary(cell).toBe("4 tasks: 4 ran");
    await expect.poll(() => cell.tracebackText).toMatch(/^Mended: .*run it again[^]*no a0/);
    expect([nodes(cell), retry.stdout, retry.view]).toEqual([before, "[ 0, 1, 2 ]\n", undefined]);
    const [picture] = (await kernel.run("graph()")).bundles(RUN_MIME);
    expect(summaryOf(picture[RUN_MIME])).toBe("4 tasks: 4 ran");
  });

  test("mends a traceback under the later cell that awaited it", async () => {
    const first = await kernel.run(`const b = need("b"); await b.catch(() => {});`);
    const second = await kernel.attempt("await add(b, 1)");
    touch("b");
    press("retry", named(first, "need"));
    await summary(second).toBe("1 task: 1 ran");
    await expect.poll(() => second.tracebackText).toMatch(/^Mended/);
    expect(second.view.tasks.map(({ state }) => state)).toEqual(["done", "done"]);
  });

  test("is taken by a task that still waits, which is not outdated by that", async () => {
    const cell = kernel.submit(`await joinApp(() => total(gather([need("c"), wait("c2")])))()`);
    await expect.poll(() => cell.view && named(cell, "need")?.state).toBe("failed");
    touch("c");
    press("retry", named(cell, "need"));
    await expect.poll(() => named(cell, "need").state).toBe("done");
    touch("c2");
    await cell.done;
    expect([cell.stdout, summaryOf(cell.view)]).toEqual(["2\n", "4 tasks: 4 ran"]);
  });

  test("in a join app has that call its tasks anew, in place of the old ones", async () => {
    const cell = await kernel.attempt(
      `await joinApp(function both() { return add(need("d"), add(1, 1)); })()`,
    );
    touch("d");
    press("retry", named(cell, "need"));
    await summary(cell).toBe("4 tasks: 4 ran");
    await expect.poll(() => cell.tracebackText).toMatch(/^Mended/);
    const { id } = named(cell, "both");
    expect(cell.view.tasks.map(({ parent }) => parent)).toEqual([undefined, id, id, id]);
  });

  test("in a large run stays in sight, and leaves its room among the failures to another", async () => {
    const cell = await kernel.run(
      `for (let n = 0; n < 300; n++) need(n < 295 ? "a" : "e", n); await waitAll();`,
    );
    const failures = () => cell.view.tasks.filter(({ state }) => state === "failed");
    const [first] = failures();
    touch("e");
    press("retry", first);
    await summary(cell).toBe("300 tasks: 296 ran, 4 failed");
    await expect.poll(() => cell.tracebackText).toMatch(/^Run again: 1 mended\.[^]*5 tasks failed/);
    expect(failures().map(({ ownTraceback }) => ownTraceback)).toEqual([0, 0, 0]);
    expect(cell.view.tasks.find(({ id }) => id === first.id).result).toBe(first.args.slice(-3));
    await kernel.run("await gather(retryFailed())");
    await summary(cell).toBe("300 tasks: 300 ran");
  });

  test("is cancelled when the cell that asked for that is interrupted", async () => {
    const cell = await kernel.attempt(`await wait("never", need("f"))`);
    touch("f");
    const retry = kernel.submit("await gather(retryFailed())");
    await summary(cell).toBe("2 tasks: 1 ran, 1 running");
    kernel.interrupt();
    await retry.done;
    await summary(cell).toBe("2 tasks: 1 ran, 1 cancelled");
  });

  test("by Recompute shows its new result, and marks what took the old one, in any cell", async () => {
    const cell =
      await kernel.run(`const count = app(() => (fs.appendFileSync("count", "x"), fs.statSync("count").size));
      const one = count(), two = add(one, 1); await gather([two, add(5, 5)]);`);
    const [before, later] = [nodes(cell), await kernel.run("await total([two])")];
    for (const result of ["2", "3"]) {
      press("recompute", named(cell, "count"));
      await expect.poll(() => named(cell, "count").result).toBe(result);
    }
    await summary(later).toBe("1 task: 1 ran; 1 of them outdated");
    expect(cell.view.tasks.map(({ outdatedBy }) => outdatedBy)).toEqual([undefined, "count", undefined]);
    press("recompute", named(cell, "add"));
    await expect.poll(() => named(cell, "add").latestId).toBeDefined();
    await summary(cell).toBe("3 tasks: 3 ran");
    expect(named(cell, "add").result).toBe("4");
    expect(nodes(cell)).toEqual(before);
    expect(summaryOf((await kernel.run("await add(one, 2)")).view)).toBe("1 task: 1 ran; 1 of them outdated");
  });

  test("does not add the time until then to its run's", () => {
    const group = { counts: { ran: 1 }, ms: 1, startedAt: 0, endedAt: 62_000, pauses: [[1000, 61_000]] };
    expect(describePace([group])).toBe("2.0 s");
  });
});

test("a Fail counts as a failure or a skip, with its traceback, and is still a value", async () => {
  const cell = await kernel.run(`const tried = maybe(need);
    (await gather([tried("a"), tried("x"), tried("y"), maybe(add)(tried("z"), 1)])).map(failed)`);
  const [{ "text/plain": text, "image/svg+xml": svg }] = cell.bundles(RUN_MIME);
  expect([text.split("\n")[0], cell.stdout, cell.tracebacks]).toEqual([
    "5 tasks: 1 ran, 3 failed, 1 skipped",
    "[ false, true, true, true ]\n",
    [],
  ]);
  expect(svg.match(/(?<=data-state=")\w+/g)).toEqual(["done", "failed", "failed", "failed", "skipped"]);
  expect(cell.view.ownTracebacks[0].chain[0].frames[0].excerpt.lines.join()).toContain("throw new Error");
});

test("each failed task has its own error, however many failed alike", async () => {
  const cell =
    await kernel.run(`const odd = app((n: number) => { throw new Error("bad " + n, n < 58 ? {} : { cause: n }); });
    await Promise.allSettled(Array.from({ length: 60 }, (_, n) => odd(n))); undefined`);
  const { tasks, ownTracebacks } = cell.view;
  const told = tasks.map((task) => withErrorOf(task, ownTracebacks[task.ownTraceback]));
  expect(told.map(({ task, chain }) => [task.args, ...chain.map(({ message }) => message)])).toEqual(
    tasks.map((_, n) => [`${n}`, `bad ${n}`, ...(n < 58 ? [] : [`${n}`])]),
  );
  expect(ownTracebacks).toHaveLength(3);
});

test("tasks left from earlier runs of a cell are shown, hold up new ones with a reason, and can be cancelled", async () => {
  const run = (code) => kernel.attempt(`${code}; undefined`, "again");
  const left = (cell) => cell.bundles(EARLIER_MIME)[0]?.["text/plain"];
  const first = await run(`await add(1, 1); wait("never", 1); wait("never", 2)`);
  await summary(first).toBe("3 tasks: 1 ran, 2 running");
  await run(`wait("never", 3)`);
  const cell = await run(`add(3, 4); wait.with({ executor: "inline" })("g")`);
  expect([left(first), left(cell)]).toEqual([
    undefined,
    '3 tasks left from an earlier run of this cell: 2 running, 1 queued\nwait("never", 1), wait("never", 2), wait("never", 3)',
  ]);
  expect(cell.view.tasks.map(({ isBehindEarlier }) => isBehindEarlier)).toEqual([true, undefined]);
  kernel.client.send("comm_msg", { comm_id: "cells.tslab-flow-test", data: { cancelEarlier: "again" } });
  await expect.poll(() => left(cell)).toBe("An earlier run of this cell had left 3 tasks: 3 cancelled");
  touch("g");
  await summary(cell).toBe("2 tasks: 2 ran");
  expect(left(await run("1"))).toBeUndefined();
});

test("many arguments that are still to come read as one", async () => {
  const cell =
    await kernel.run(`const h = wait("h"), many = Array(80).fill(h), any = app((...all: any[]) => 0);
    any(many); any([1, ...many]); any(...many); any([h, h], h, h); any("…, …, …", h); undefined`);
  expect(cell.view.tasks.slice(1).map(argsOf)).toEqual(["[…]", "[1, …]", "…", "[…], …, …", '"…, …, …", …']);
  touch("h");
});
