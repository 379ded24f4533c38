import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { inspect } from "node:util";
import {
  app,
  bashApp,
  cache,
  configure,
  explain,
  file,
  gather,
  graph,
  joinApp,
  output,
  sh,
  shutdown,
  tasks,
  threads,
  workflow,
} from "tslab-flow";
import { describe, expect, test, vi } from "vitest";
import { HistoryDatabase } from "../../dist/monitoring/history/database.js";
import { describeTime } from "../../dist/views/model/prediction.js";
import { gate, localCluster, open, useFlow } from "../helpers/flow";
import { IMPORT_ALL, Kernel, RUN_MIME } from "../helpers/kernel";
import { serveHttp } from "../helpers/servers";

const context = useFlow();
const add = app((a, b) => a + b, { name: "add", cache: true });
const range = (length) => Array.from({ length }, (_, n) => n);
const summary = (picture) => inspect(picture).split("\n")[0];
const summaryOf = (build, options?) => summary(graph(workflow(build, options)));

async function finished(target) {
  const picture = graph(target);
  await picture.svg();
  return inspect(picture);
}

async function restart(settings = {}) {
  await shutdown();
  configure({ dir: context.at(".flow"), executors: { main: threads({ workers: 2 }) }, ...settings });
}

/** Puts a run into the history, which spares waiting for tasks that take seconds. */
function recordRun(calls, startedAt = 1) {
  const history = HistoryDatabase.create(context.at(".flow"));
  const rows = {
    tasks: calls.map(([name, args], id) => [id, name, "done", "ran", null, `${name}(${args})`, 0, 0, null]),
    attempts: calls.map(([name, , ms], id) => [id, 1, name, "main/1", 0, ms, null]),
  };
  const view = { groups: [{ counts: { ran: calls.length } }] };
  const run = { id: `run${startedAt}`, label: "", startedAt, endedAt: startedAt, recorded: 0, view, rows };
  history.write(run, { runs: 100, tasks: 1000 });
  history.close();
}

describe("what will run", () => {
  test("is told at once, in every form, with nothing started or counted", async () => {
    await add(1, 2);
    const [stats, lazy] = [cache.stats(), add.with({ lazy: true })];
    const picture = graph(lazy(lazy(gather([lazy(1, 2)]).get(0), 4), 5));
    const [line] = inspect(picture).split("\n");
    expect(inspect(picture).split("\n").slice(0, 3)).toEqual([
      expect.stringMatching(/^3 tasks: 1 will be reused, 1 will run, 1 may run, .*\d s$/),
      "1 will run: new arguments",
      '1 may run: it needs "add", which would run first',
    ]);
    for (const text of [picture.dot(), await picture.svg()]) expect(text).toContain(line);
    expect([cache.stats(), tasks({ state: "deferred" }).length]).toEqual([stats, 3]);
  });

  test("identical calls run once, and a join app is reused whole or left open", async () => {
    const twice = joinApp((n) => add(n, n), { name: "twice", cache: true });
    await twice(1);
    const plan = workflow(() => [add(7, 7), add(7, 7), twice(1), twice(2)]);
    expect(await finished(plan)).toMatch(
      /^4 tasks: 2 will be reused, 1 will run, 1 may run, .*\d s\n.*\n.*known only when it runs/,
    );
  });

  test("a task under way is not waited for, and what needs a failed one will be skipped", async () => {
    const held = app(async (name) => (await gate(name), 1), { name: "held", cache: true });
    const running = held(context.at("go"));
    const broken = app(() => Promise.reject(new Error("no")), { name: "broken" })();
    await broken.catch(() => {});
    await vi.waitUntil(() => running.state === "running");
    const plan = workflow(() => [add(running, 1), held(context.at("go")), add(add(broken, 1), 1)]);
    expect(await finished(plan)).toMatch(
      /^6 tasks: 1 failed, 1 running, 1 will be reused, 1 may run, 2 will be skipped/,
    );
    open(context.at("go"));
  });

  test("follows settings that changed after the calls were recorded", async () => {
    await add(1, 2);
    const plan = workflow(() => add(1, 2));
    configure({ refresh: true });
    expect(await finished(plan)).toContain("1 will run: refresh was asked for");
  });

  test("leaves no trace in the arguments of the run that follows", async () => {
    const draw = app(() => Math.random(), { name: "draw", cache: true });
    const plan = () => workflow(() => ((drawn) => [drawn, add(drawn, 0)])(draw()));
    const [[old], again] = [await plan().run(), plan()];
    expect(summary(graph(again))).toBe("2 tasks: 2 will be reused");
    const [drawn, sum] = await again.run({ refresh: true });
    expect([drawn === old, sum, await plan().run()]).toEqual([false, drawn, [drawn, drawn]]);
  });

  test("is followed through files, and holds if the run starts on the next line", async () => {
    const [words, sorted, top] = ["words", "sorted", "top"].map(context.at);
    const sort = bashApp((from, to) => sh`sort ${from} > ${to}`, { name: "sort" });
    const head = bashApp((from) => sh`head -1 ${from}`, { name: "head", stdout: top });
    const read = app((from) => fs.readFileSync(from.path, "utf8"), { name: "read" });
    const build = () => read(head(sort(file(words), output(sorted)).outputs[0]).outputs[0]);
    const plan = () => workflow(build, { cache: true });
    fs.writeFileSync(words, "b\na\n");
    await plan().run();
    const picture = graph(plan());
    expect(inspect(picture)).toMatch(/^3 tasks: 3 not started[^]*await svg\(\)/);
    await picture.save(context.at("plan.dot"));
    expect(fs.readFileSync(context.at("plan.dot"), "utf8")).toContain("3 tasks: 3 will be reused");
    let last;
    workflow(() => (last = build()), { cache: true });
    expect((await explain(last)).reason).toBe("hit");

    const same = plan();
    expect((await Promise.all([finished(same), same.run()]))[0]).toMatch(/^3 tasks: 3 will be reused\n/);
    fs.writeFileSync(words, "c\nb\n");
    const changed = plan();
    const [text, result] = await Promise.all([finished(changed), changed.run()]);
    expect([text, result]).toEqual([expect.stringMatching(/1 will run, 2 may run[^]*words changed/), "b\n"]);
  });

  test("downloads nothing", async () => {
    let requests = 0;
    const url = await serveHttp((_, response) => (requests++, response.end("text")));
    const size = app((from) => fs.statSync(from.path).size, { name: "size", cache: true });
    const sizeOf = joinApp((name) => size(file(`${url}/${name}`)), { name: "sizeOf", cache: true });
    await sizeOf("a");
    requests = 0;
    const text = await finished(workflow(() => [size(file(`${url}/a`)), sizeOf("a")]));
    expect([text, requests]).toEqual([expect.stringContaining(`2 may run: ${url}/a is checked only`), 0]);
  });
});

describe("the time", () => {
  const slow = app((n) => n, { name: "slow" });
  const waiting = app(async (n) => n, { name: "slow" });
  const timeOf = (build, options?) => summaryOf(build, options).split(", ").at(-1);

  test("respects the longest chain, the workers and the limits of apps", () => {
    recordRun([["slow", 0, 2000]]);
    const six = () => slow.map(range(6));
    expect([
      timeOf(() => [slow(slow(slow(slow(1)))), slow(2)]),
      timeOf(six),
      timeOf(six, { concurrency: 1 }),
      timeOf(six, { concurrency: 6 }),
      timeOf(() => waiting.map(range(6)), { concurrency: 6 }),
      timeOf(six, { cores: 2 }),
      timeOf(six, { executor: "inline" }),
      timeOf(six, { rate: { count: 1, per: 10_000 } }),
    ]).toEqual([8, 6, 12, 6, 2, 12, 12, 52].map((seconds) => `about ${seconds} s`));
    const big = localCluster({ maxBlocks: 3 });
    configure({ executors: { big } });
    expect([timeOf(six), big.blocks()]).toEqual(["about 2 s", []]);
  });

  test("is that of the same call in its latest run, and a range if some may run", () => {
    recordRun([["slow", 1, 60_000]]);
    recordRun(
      [
        ["slow", 1, 2000],
        ["slow", 2, 10_000],
      ],
      2,
    );
    expect([1, 2, 3].map((n) => timeOf(() => slow(n)))).toEqual(["about 2 s", "about 10 s", "about 6 s"]);
    expect(timeOf(() => slow(slow(1)), { cache: true })).toBe("about 2 s to 8 s");
  });

  test("names the apps that have never been timed", async () => {
    recordRun([["slow", 1, 2000]]);
    expect(timeOf(() => add(1, 1))).toBe("time unknown");
    expect(await finished(workflow(() => add.with({ cache: false })(slow(1), 1)))).toMatch(
      /^2 tasks: 2 will run, about 2 s plus 1 untimed app\nNever timed: add\n/,
    );
  });

  test("comes from this process or the cache if the history is off or damaged", async () => {
    const nap = app((ms) => sleep(ms), { name: "nap", concurrency: 1 });
    const naps = (cached) => timeOf(() => range(100).map((n) => nap.with({ cache: cached })(n)));
    const seconds = expect.stringMatching(/^about \d+ s$/);
    configure({ history: false });
    await nap.with({ cache: true })(30);
    expect(naps(false)).toEqual(seconds);
    await restart();
    fs.mkdirSync(context.at(".flow/history"), { recursive: true });
    fs.writeFileSync(context.at(".flow/history/history.db"), "not a database".repeat(500));
    expect([naps(false), naps(true), context.warnings]).toEqual(["time unknown", seconds, []]);
  });

  test("of a join app is known after a restart", async () => {
    const whole = joinApp((n) => add(n, n), { name: "whole" });
    await whole(1);
    await restart();
    expect(timeOf(() => whole(2))).toMatch(/^(under 1 s|up to about \d+ s)$/);
  });

  test("of an app is known though its tasks came too late in their run to have rows", async () => {
    configure({ history: { tasks: 1 } });
    await slow(add(add(1, 1), 1));
    await restart();
    expect(timeOf(() => slow(2))).toMatch(/^(under 1|about \d+) s$/);
  });

  test("has no more digits than it can stand for", () => {
    const told = (...ms) => describeTime({ ms, untimed: [], reasons: [] });
    expect([told(1, 900), told(0, 4200), told(3900, 4200), told(90e3, 200e3), told(9e6, 9e6)]).toEqual([
      "under 1 s",
      "up to about 4 s",
      "about 4 s",
      "about 90 s to 3 min",
      "about 2.5 h",
    ]);
  });
});

test("in a new kernel, an edit to one helper shows in the tasks that then run", async () => {
  const cells = (factor) => `${IMPORT_ALL}
configure({ executors: { pool: threads({ workers: 2 }) } });
const scale = (n: number) => n * ${factor};
const load = app((n: number) => n + 1);
const fit = app(async (n: number) => (await new Promise((done) => setTimeout(done, 600)), scale(n)));
const total = app((all: number[]) => all.reduce((a, b) => a + b));
const plan = workflow(() => total([1, 2, 3].map((n) => fit(load(n)))), { cache: true });`;
  const first = await Kernel.start();
  const unknown = await first.run(cells(2), "graph(plan)");
  expect(unknown.bundles(RUN_MIME)[0]["text/plain"]).toMatch(/^7 tasks: 3 will run, 4 may run, time unknown/);
  await first.run("await plan.run()");
  await first.stop();

  const second = await Kernel.start(first.folder);
  const drawn = await second.run(cells(3), "graph(plan)");
  for (const mime of ["text/plain", "image/svg+xml"])
    expect(drawn.bundles(RUN_MIME)[0][mime]).toMatch(
      /7 tasks: 3 will be reused, 3 will run, 1 may run, about [12] s[^]*3 will run: helper `scale`/,
    );
  const ran = await second.run("await plan.run()");
  const predicted = { load: ["willReuse", "cache"], fit: ["willRun", "ran"], total: ["mayRun", "ran"] };
  expect(
    drawn.view.tasks.map(({ forecast }, at) => [forecast.prediction, ran.view.tasks[at].origin]),
  ).toEqual(ran.view.tasks.map(({ name }) => predicted[name]));
  expect(drawn.view.tasks[1].forecast.detail).toBe(ran.view.tasks[1].why.detail);
});

// Last, since a script's later calls have no sketch of their arguments to be timed by.
test("thousands of tasks are counted, in a long chain too", async () => {
  const chain = (length) => range(length).reduce((sum) => add(sum, 1), 0);
  await workflow(() => chain(300)).run();
  expect(summaryOf(() => chain(10_000))).toMatch(
    /^10,000 tasks: 300 will be reused, 1 will run, 9,699 may run/,
  );
});
