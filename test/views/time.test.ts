import { app, joinApp, timeline } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { currentEngine } from "../../dist/api/engine.js";
import { TaskRecords } from "../../dist/notebook/comms/task-records.js";
import { recordOfTasks } from "../../dist/views/model/saved-record.js";
import { TaskRecord } from "../../dist/views/model/task-record.js";
import { inScope } from "../../dist/engine/tasks/scope.js";
import { criticalPath, runTimeline } from "../../dist/views/timeline/run-timeline.js";
import { taskPage } from "../../dist/views/task-page.js";
import { drawTimeline, timelineSvg } from "../../dist/views/timeline/timeline-svg.js";
import { useFlow } from "../helpers/flow";

const ran = (id, name, start, ms, more) => ({
  ...{ id, name, kind: "function", state: "done", origin: "ran", inputs: [], attempt: 1, worker: "w/0" },
  ...{ submittedAt: 0, startedAt: start, endedAt: start + ms, ms, ...more },
});
const wordsOf = (tasks, now = 0) => runTimeline(recordOfTasks(tasks), 800, now, true).words;
const barsOf = ({ lanes }) => lanes.flatMap(({ rows }) => rows.flat());
const QUERY = { sort: "id", isDescending: false, search: "", offset: 0 };

describe("the critical path", () => {
  test("is the longest chain of inputs, and not the chain that ended last", () => {
    expect(
      wordsOf([
        ran(1, "load", 0, 900, { args: "1" }),
        ran(2, "load", 900, 100, { args: "2" }),
        ran(3, "sum", 1000, 200, { inputs: [1, 2], args: "" }),
        ran(4, "other", 1200, 800),
      ]),
    ).toEqual([
      "Critical path, 1.1 s of 2.0 s: load(1) in 900 ms → sum() in 200 ms.",
      "On average 1.0 tasks ran at once, on 1 worker. The workers were nearly always busy, so more of them may help.",
    ]);
  });

  test("does not put a task that is run again by hand after those that took its first result", () => {
    const record = new TaskRecord(10);
    const tasks = [ran(1, "load", 0, 100), ran(2, "fit", 100, 900), ran(3, "load", 1000, 50, { firstId: 1 })];
    tasks.forEach((task, at) => record.update({ ...task, inputs: at === 1 ? [{ id: 1 }] : [] }));
    expect(criticalPath(record, 2000)).toEqual([0, 1]);
  });

  test("follows a cell that awaits one call after another, up to one that is running", () => {
    const steps = [0, 1, 2].map((n) => ran(n + 1, "step", 300 * n, 300, { submittedAt: 300 * n }));
    Object.assign(steps[2], { state: "running", endedAt: undefined, ms: undefined });
    expect(wordsOf(steps, 1000).join(" ")).toMatch(
      /^Critical path, 1.0 s of 1.0 s: step × 3\. .* gain little/,
    );
  });

  test("goes through the tasks of a join app, and counts no time for a reused result", () => {
    expect(
      wordsOf([
        ran(1, "first", 0, 100),
        ran(2, "join", 100, 400, { kind: "join", inputs: [1] }),
        ran(3, "hit", 0, 9000, { origin: "cache", inputs: [2], startedAt: undefined, endedAt: 500 }),
        ran(4, "last", 500, 100, { inputs: [3] }),
        ran(5, "child", 100, 400, { parent: 2, submittedAt: 100 }),
      ])[0],
    ).toBe("Critical path, 600 ms of 600 ms: first(…) in 100 ms → child(…) in 400 ms → last(…) in 100 ms.");
  });
});

describe("of 100,000 tasks", () => {
  const tasks = Array.from({ length: 100_000 }, (_, n) =>
    ran(2 * n + 1, `app${n % 3}`, n / 10, ((n * 7919) % 100_003) / 2 ** 15, {
      worker: `w/${n % 100}`,
      state: n === 77_777 ? "failed" : "done",
    }),
  );
  const record = new TaskRecord(Infinity);
  for (const task of tasks) record.update(task);

  test.each([false, true])("any page is that of a full sort (descending: %s)", (isDescending) => {
    const sorted = tasks.toSorted((a, b) => (isDescending ? b.ms - a.ms : a.ms - b.ms)).map(({ id }) => id);
    for (const [asked, offset] of [
      [0, 0],
      [730, 730],
      [200_000, 99_990],
    ]) {
      const page = taskPage(record, { ...QUERY, sort: "took", isDescending, offset: asked }, 0);
      expect([page.offset, page.rows.map(({ id }) => id)]).toEqual([
        offset,
        sorted.slice(offset, offset + 10),
      ]);
    }
  });

  test("the timeline has few bars and lanes, counts every task, and shows the one failure", () => {
    const { timeline: drawn } = runTimeline(record, 900, 0, true);
    const bars = barsOf(drawn);
    expect([bars.length < 1500, drawn.lanes.length, drawn.lanes[1].name]).toEqual([true, 15, "w/7 +6"]);
    expect(bars.reduce((sum, { count }) => sum + count, 0)).toBe(100_000);
    expect(bars.filter(({ status }) => status === "failed").map(({ task }) => task)).toEqual([155_555]);
    const { markup } = drawTimeline(drawn, { colourBy: "app", apps: [] });
    expect(new Set(markup.match(/font-size="\d+"/g))).toEqual(new Set(['font-size="11"']));
  });
});

test("idle times are cut out and named, so that the tasks fill the picture", () => {
  const span = (start) => ({ app: "a", title: "a", worker: "w", start, end: start + 100, isFailed: false });
  const svg = timelineSvg([span(0), span(60_100), span(60_210), span(3_660_310)], 50);
  expect(svg).toContain("4 attempts on 1 worker in 410 ms, with 1 h 1 min of idle time cut out");
  expect(svg.match(/(?<=>)[^<>]* idle(?=<\/text>)/g)).toEqual(["1 h 0 min idle", "1 min 0 s idle"]);
  const widths = [...svg.matchAll(/class="tf-Span"[^>]* width="([\d.]+)"/g)].map(([, width]) => width > 140);
  expect(widths).toEqual([true, true, true, true]);
});

describe("the kernel's record", () => {
  useFlow();
  /** Each call of the result is a run, and gives a way to ask about it. */
  function recording(mostRows) {
    const records = new TaskRecords(mostRows);
    const runs = new Set();
    records.follow(currentEngine());
    currentEngine().runs.changed.subscribe((run) => runs.add(run));
    return async (work) => {
      await inScope({ owner: { tasksSubmitted: 0 } }, () => Promise.allSettled(work()));
      const run = [...runs].at(-1).model.id;
      return (method, more) => records.answer({ method, run, width: 800, ...QUERY, ...more });
    };
  }
  const range = (length) => Array.from({ length }, (_, n) => n);

  test("finds late tasks by argument, error, state and id, and has their details", async () => {
    const one = app(
      (n) => {
        if (n > 2500 && n % 100 === 7) throw new Error(`bad ${n}`);
      },
      { name: "one" },
    );
    const two = app((text, n) => n, { name: "two" });
    const slow = app(() => new Promise((resolve) => setTimeout(resolve, 5)), { name: "slow" });
    const ask = await recording()(() => [
      ...range(2700).map((n) => one(n)),
      two("Oslo (west)", 2),
      slow({ depth: 31 }),
    ]);
    const found = (search) => ask("taskPage", { search }).page.rows.map(({ call }) => call);
    expect(
      ["one(7)", "2345", "oslo", "depth: 31", "FAILED one", "bad 2607", "[", "two 7"].map(found),
    ).toEqual([
      ["one(7)"],
      ["one(2345)"],
      ['two("Oslo (west)", 2)'],
      ["slow({depth: 31})"],
      ["one(2507)", "one(2607)"],
      ["one(2607)"],
      [],
      [],
    ]);
    const [{ id }] = ask("taskPage", { search: "2607" }).page.rows;
    expect(found(`#${id}`)).toEqual(["one(2607)"]);
    expect(ask("task", { task: id }).view).toMatchObject({
      tasks: [{ args: "2607", state: "failed", traceback: 0 }],
      tracebacks: [{ chain: [{ message: "bad 2607" }] }],
    });
    expect(() => ask("taskPage", { sort: "colour" })).toThrow("one version of tslab-flow");
  });

  test("gives each attempt a bar, and a join app none", async () => {
    const flaky = app(
      () => {
        throw new Error("no");
      },
      { name: "flaky", retries: 2 },
    );
    const ask = await recording()(() => [joinApp(() => flaky())()]);
    const bars = barsOf(ask("timeline").timeline.timeline);
    expect(bars.flatMap(({ app, status, count }) => range(count).map(() => `${app} ${status}`))).toEqual(
      range(3).map(() => "flaky failed"),
    );
    expect(await timeline().svg()).toContain("3 attempts");
  });

  test("is bounded: old runs make room, and one that is too large says what it leaves out", async () => {
    const same = app((n) => n);
    const record = recording(300);
    const early = await record(() => range(5).map((n) => same(n)));
    expect(early("taskPage").page.matched).toBe(5);
    const large = await record(() => range(320).map((n) => same(n)));
    expect([early("taskPage"), large("taskPage"), large("timeline").timeline.words]).toMatchObject([
      // From the history.
      { page: { matched: 5 } },
      { page: { matched: 300 }, missing: 20 },
      [],
    ]);
  });
});
