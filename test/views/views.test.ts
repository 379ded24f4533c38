import fs from "node:fs";
import { Graphviz } from "@hpcc-js/wasm/graphviz";
import { app, gather, graph, timeline } from "tslab-flow";
import { expect, test } from "vitest";
import { diagramOf } from "../../dist/views/graph/diagram.js";
import { layoutDot } from "../../dist/views/graph/dot.js";
import { RunModel } from "../../dist/views/model/run-model.js";
import { useFlow } from "../helpers/flow";

const context = useFlow();

test("text stays text in DOT, as Graphviz itself reads it, and in SVG", async () => {
  const nasty = '"];x[label="\\N \\\\" <b>&amp; \0\ud800';
  const future = app(() => 1, { name: nasty, label: () => "two\nlines" })();
  await future;
  const drawn = (await Graphviz.load()).dot(graph(future).dot());
  expect([...drawn.matchAll(/<text[^>]*>(.*?)<\/text>/g)].map(([, text]) => text)).toEqual([
    "&quot;];x[label=&quot;\\N \\\\&quot; &lt;b&gt;&amp;amp; \ufffd\ufffd",
    "two",
    "lines",
    "ran",
  ]);
  for (const svg of [await graph(future).svg(), await timeline().svg()])
    expect([svg.includes("&lt;b&gt;&amp;amp;"), svg.includes("<b>"), svg.includes("\0")]).toEqual([
      true,
      false,
      false,
    ]);
});

test("a graph holds what its future was made from, and saves by file name", async () => {
  const add = app((a, b) => a + b);
  const [kept, other] = [add(add(1, 2), 3), add(7, 7)];
  await gather([kept, other]);
  await Promise.all(["g.dot", "deep/g.svg"].map((name) => graph(kept).save(context.at(name))));
  expect([
    fs.readFileSync(context.at("g.dot"), "utf8").match(/label=/g).length,
    graph()
      .dot()
      .match(/label=/g).length,
  ]).toEqual([2, 3]);
  expect(fs.readFileSync(context.at("deep/g.svg"), "utf8")).toMatch(/^<svg/);
  await expect(graph(kept).save("g.png")).rejects.toThrow(".svg or .dot");
});

const info = (id, more) => ({
  id,
  name: `app${id % 3}`,
  kind: "function",
  state: "queued",
  inputs: [],
  attempt: 0,
  submittedAt: 0,
  args: "1",
  ...more,
});

test("a change of state leaves the text that is laid out as it is", () => {
  const model = new RunModel("run");
  const first = info(1);
  const second = info(2, { state: "waiting", inputs: [first], args: "…" });
  for (const task of [first, second]) model.update(task, undefined);
  const before = layoutDot(diagramOf(model.view()));
  model.update(Object.assign(first, { state: "done", origin: "cache", ms: 5 }), "queued");
  model.update(
    Object.assign(second, {
      state: "running",
      args: "a much longer text than before",
      progress: { done: 1 },
    }),
    "waiting",
  );
  expect(layoutDot(diagramOf(model.view()))).toBe(before);
});

test("a view of 100,000 tasks is small, counts them all, and shows a late failure", () => {
  const model = new RunModel("run");
  for (let id = 0; id < 100_000; id++)
    model.update(
      info(id, {
        name: `app${id % 500}`,
        state: id === 99_000 ? "failed" : "done",
        log: "x".repeat(1000),
        args: "y".repeat(200),
      }),
      undefined,
    );
  const view = model.view();
  expect([
    view.groups.reduce((sum, { counts }) => sum + (counts.ran ?? 0), 0),
    view.tasks.some(({ id }) => id === 99_000),
  ]).toEqual([99_999, true]);
  expect(JSON.stringify(view, null, 1).length).toBeLessThan(150_000);
});
