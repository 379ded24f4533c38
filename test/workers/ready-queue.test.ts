import { expect, test } from "vitest";
import { ReadyQueue } from "../../dist/workers/pools/ready-queue.js";

function queueOf(...names) {
  const [queue, items] = [new ReadyQueue(), names.map((name) => ({ name, isQueued: false }))];
  items.forEach((item) => queue.add(item));
  return [queue, ...items];
}

const names = (items) => items.map(({ name }) => name);

test("attempts go in the order that they came, after those that a worker gave back", () => {
  const [queue] = queueOf("a", "b", "c", "d");
  const taken = [queue.take(), queue.take()];
  taken.forEach((item) => queue.putBack(item));
  expect(names(queue.drain())).toEqual(["a", "b", "c", "d"]);
});

test("one that is removed neither counts nor comes", () => {
  const [queue, a, b] = queueOf("a", "b");
  queue.remove(a);
  queue.remove(a);
  expect([queue.length, queue.take(), queue.take(), queue.length]).toEqual([1, b, undefined, 0]);
});

test("draining can leave the first few", () => {
  const [queue] = queueOf("a", "b", "c");
  expect([names(queue.drain(1)), names(queue.drain())]).toEqual([["b", "c"], ["a"]]);
});

test("a placeholder counts, and what fills it keeps its place", () => {
  const queue = new ReadyQueue(({ name, isGone }) => {
    if (isGone) return;
    queue.release();
    queue.add({ name, isQueued: false });
  });
  queue.add({ name: "a", isQueued: false });
  for (const each of [{ name: "b" }, { name: "gone", isGone: true }, { name: "c" }]) queue.reserve(each);
  queue.release();
  queue.add({ name: "d", isQueued: false });
  expect([queue.length, names(queue.drain()), queue.length]).toEqual([4, ["a", "b", "c", "d"], 0]);
});
