import { expect, test } from "vitest";
import { ReadyQueue } from "../../dist/dataflow/ready-queue.js";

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
