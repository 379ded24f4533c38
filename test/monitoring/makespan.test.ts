import { expect, test } from "vitest";
import { makespan } from "../../dist/monitoring/forecast/makespan.js";

const job = (ms, claims = [], after = []) => ({ ms, claims, after, priority: 0 });
const workers = (limit, amount = 1) => [{ name: "workers", amount, limit }];
const many = (count, ms, claims) => Array.from({ length: count }, () => job(ms, claims));

test("jobs take as long as their longest chain, or as their workers need", () => {
  const eight = workers(8);
  expect([
    makespan([]),
    makespan([job(1, eight), job(5, eight), job(2, eight, [0, 1]), job(3, eight, [0])]),
    makespan(many(5, 10, workers(2))),
    makespan([...many(2, 10, workers(4, 3)), job(10, workers(4))]),
  ]).toEqual([0, 7, 30, 20]);
});

test("a claim may outlast its job, and one that is too large runs alone", () => {
  expect(makespan(many(5, 1, [{ name: "rate", amount: 1, limit: 2, ms: 100 }]))).toBe(201);
  expect(makespan(many(2, 10, workers(1, 3)))).toBe(20);
});

test("a higher priority goes first", () => {
  const two = workers(2);
  expect([0, 1].map((priority) => makespan([...many(2, 1, two), { ...job(5, two), priority }]))).toEqual([
    6, 5,
  ]);
});
