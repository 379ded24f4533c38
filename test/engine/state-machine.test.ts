import { expect, test } from "vitest";
import { step } from "../../dist/engine/dataflow/state-machine.js";

const vertex = (name, ...inputs) => ({ name, state: "deferred", inputs, dependants: [], unsettledInputs: 0 });
const feed = (type, task, more) =>
  step({ type, task, ...more }).map(({ task: { name }, to }) => `${name} ${to ?? "launch"}`);

test("demanding a task demands what it needs, and nothing else", () => {
  const a = vertex("a");
  const [b, other] = [vertex("b", a), vertex("other", a)];
  expect(feed("demand", b)).toEqual(["a queued", "a launch", "b waiting"]);
  expect(feed("settle", a, { state: "done" })).toEqual(["a done", "b queued", "b launch"]);
  expect(other.state).toBe("deferred");
});

test("a task is skipped only when all of its inputs have settled", () => {
  const [a, b] = [vertex("a"), vertex("b")];
  feed("demand", vertex("d", vertex("c", a, b)));
  expect(feed("settle", a, { state: "failed" })).toEqual(["a failed"]);
  expect(feed("settle", b, { state: "done" })).toEqual(["b done", "c skipped", "d skipped"]);
});

test("a result that arrives after a cancellation is ignored", () => {
  const a = vertex("a");
  const b = vertex("b", a);
  feed("demand", b);
  feed("settle", b, { state: "cancelled" });
  expect([
    ...feed("settle", a, { state: "done" }),
    ...feed("run", b),
    ...feed("settle", b, { state: "done" }),
  ]).toEqual(["a done"]);
});

test("a waiting task can take a new attempt in place of a failed input", () => {
  const [a, slow, again] = [vertex("a"), vertex("slow"), vertex("again")];
  const b = vertex("b", a, slow);
  feed("demand", b);
  feed("settle", a, { state: "failed" });
  feed("demand", again);
  feed("swap", b, { old: a, input: again });
  expect(feed("settle", slow, { state: "done" })).toEqual(["slow done"]);
  expect(feed("settle", again, { state: "done" })).toEqual(["again done", "b queued", "b launch"]);
});
