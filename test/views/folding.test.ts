import { expect, test } from "vitest";
import { drawView, layOut } from "../../dist/monitoring/graphviz.js";
import { describePace } from "../../dist/views/model/pace.js";
import { RunModel } from "../../dist/views/model/run-model.js";
import { callTextOf } from "../../dist/views/model/run-view.js";
import { arrange } from "../../dist/views/graph/arrange.js";
import { SHAPES, viewOf } from "./shapes";

const ROOM = { width: 1100, height: 520 };

const labelsOf = async (view) =>
  [...(await drawView(view)).matchAll(/<text[^>]*>([^<]+)</g)].map(([, text]) => text);

async function outline(view) {
  const { diagram } = await arrange(view, ROOM, layOut);
  return diagram.nodes.map(({ kind, form, group, members, task }) =>
    kind === "group" ? `${group.name} ${form} ${members.length}` : (task?.name ?? kind),
  );
}

test.each([
  ["files", 100, ["file", "load parallel 20", "clean parallel 20", "fit parallel 60", "best"]],
  ["chain", 46, ["start", "step repeat 45"]],
  ["fan", 101, ["count parallel 100", "total"]],
  ["loop", 90, ["init", "gradient repeat 30", "update repeat 30", "evaluate parallel 30"]],
  [
    "joins",
    100,
    [
      "country parallel 3",
      "city parallel 9",
      "shop parallel 72",
      "sum parallel 9",
      "sum parallel 3",
      "publish",
    ],
  ],
  ["sweep", 6, ["prepare", "train", "score", "train", "score", "report"]],
])("a graph of the shape %s and size %i folds by its structure", async (shape, size, expected) => {
  expect(await outline(viewOf(shape, size))).toEqual(expected);
});

test("calls that a cell awaits one after another are a repeated step", async () => {
  const view = viewOf((call) => Array.from({ length: 45 }, () => call("step")));
  for (const task of view.tasks) task.submittedAt = task.startedAt;
  expect(await labelsOf(view)).toContain("× 45");
});

test("a join app closes when it is done, unless it is the whole graph", async () => {
  const join = (call) => {
    const parent = call("search", [], { kind: "join" });
    for (let n = 0; n < 30; n++) call("probe", [], { parent });
    return parent;
  };
  const followed = (call) => call("show", [join(call)]);
  expect([
    await outline(viewOf(followed, 0, 0.5)),
    await outline(viewOf(followed)),
    await outline(viewOf(join)),
  ]).toEqual([
    ["search", "probe parallel 30", "show"],
    ["search join 31", "show"],
    ["search", "probe parallel 30"],
  ]);
});

test.each(Object.keys(SHAPES).filter((shape) => !["joins", "recursion"].includes(shape)))(
  "nothing moves in the shape %s as tasks run, fail and end",
  async (shape) => {
    for (const size of [10, 100, 1000]) {
      const layouts = [];
      for (const share of [0, 0.5, 1])
        layouts.push((await arrange(viewOf(shape, size, share), ROOM, layOut)).layout);
      expect(layouts.slice(1)).toEqual([layouts[0], layouts[0]]);
    }
  },
);

test.each([
  ["alone", (call) => [1, 2, 3, 4].map(() => call("each"))],
  ["in pairs", (call) => [1, 2, 3, 4].map(() => call("next", [call("each")]))],
  [
    "into one",
    (call) =>
      call(
        "all",
        [1, 2, 3, 4].map(() => call("each")),
      ),
  ],
  ["out of one", (call, _, first = call("first")) => [1, 2, 3, 4].map(() => call("each", [first]))],
  [
    "in pairs into one",
    (call) =>
      call(
        "all",
        [1, 2, 3, 4].map(() => call("next", [call("each")])),
      ),
  ],
  [
    "on files",
    (call) =>
      call(
        "all",
        ["a", "b", "c"].map((name) => call("each", [], { files: [{ name, role: "input" }] })),
      ),
  ],
  ["by a join app", (call, _, parent = call("join")) => [1, 2, 3, 4].map(() => call("each", [], { parent }))],
  ["as join apps", (call) => [1, 2, 3, 4].map(() => call("inner", [], { parent: call("each") }))],
])("tasks that are called %s are drawn in the order of their calls", async (_, shape) => {
  const view = viewOf(shape);
  const { layout } = await arrange(view, ROOM, layOut);
  const places = view.tasks.filter(({ name }) => name === "each").map(({ id }) => layout.nodes[`t${id}`]);
  expect(places).toEqual(places.toSorted((a, b) => a[1] - b[1] || a[0] - b[0]));
});

test("results that are still to come are not spelled out, and what a task waits for does not cut its name", async () => {
  const view = viewOf("fan", 101, 0);
  expect([callTextOf(view.tasks.at(-1)), await labelsOf(view)]).toEqual([
    "total([…])",
    expect.arrayContaining(["after 100 tasks"]),
  ]);
  const queued = viewOf((call) => call("confirm"));
  Object.assign(queued.tasks[0], { state: "queued", waitsFor: "concurrency" });
  expect(await labelsOf(queued)).toEqual(expect.arrayContaining(["confirm", "concurrency"]));
});

test("the view of a large run has the tasks that have been running longest, until they end", () => {
  const model = new RunModel("run");
  const tasks = Array.from({ length: 1000 }, (_, id) => ({
    id,
    name: "slow",
    inputs: [],
    state: id < 500 ? "queued" : "running",
  }));
  for (const task of tasks) model.update(task, undefined);
  model.update(Object.assign(tasks[500], { state: "done" }), "running");
  expect(model.view().tasks.flatMap(({ id }) => (id >= 500 ? id : []))).toEqual([
    501, 502, 503, 504, 505, 506, 507, 508,
  ]);
});

test("the time left weighs each app by its mean, and says when it leaves one out", () => {
  const quick = { counts: { ran: 90, queued: 10 }, ms: 900, startedAt: 0 };
  const slow = { counts: { ran: 10, queued: 30 }, ms: 19_100, startedAt: 0 };
  const later = { counts: { waiting: 1 }, ms: 0 };
  expect([
    describePace([quick, slow], 10_000),
    describePace([quick, slow, later], 10_000),
    describePace([quick, slow], undefined),
    describePace([{ ...quick, counts: { ran: 5 }, endedAt: 20_000 }], undefined),
  ]).toEqual(["10 s · 10/s · about 29 s left", "10 s · 10/s · at least 29 s left", "", "20.0 s · 15/min"]);
});
