// Far back in a queue, a plain task only holds its place. Nothing that a user can see may tell it from the others.
import fs from "node:fs";
import { app, configure, retryFailed, threads, waitAll } from "tslab-flow";
import { expect, test } from "vitest";
import { gate, open, useFlow } from "../helpers/flow";
import { linesOf } from "../helpers/folders";

const context = useFlow(() => threads({ workers: 1 }));
const range = (length) => [...Array(length).keys()];
const note = app((log, word) => void fs.appendFileSync(log, `${word}\n`));
const hold = app((door) => gate(door));

test("tasks start in the order of their calls, whatever they hold, and a priority goes first", async () => {
  const [log, door] = [context.at("log"), context.at("door")];
  const held = hold(door);
  await expect.poll(() => held.state).toBe("running");
  // Bytes, and a priority of 0, each get an execution at once.
  for (const n of range(3000))
    if (n % 500 === 499) note(log, n, new Uint8Array(1));
    else (n % 500 === 250 ? note.with({ priority: 0 }) : note)(log, n);
  note.with({ priority: 1 })(log, "first");
  open(door);
  await waitAll();
  expect(linesOf(log)).toEqual(["first", ...range(3000).map(String)]);
});

test("those that are cancelled never run, and the rest do", async () => {
  const [log, door] = [context.at("log"), context.at("door")];
  hold(door);
  const futures = range(3000).map((n) => note(log, n));
  expect(futures.filter((future, n) => n % 3 > 0 && future.cancel())).toHaveLength(2000);
  open(door);
  await waitAll();
  expect(linesOf(log)).toEqual(range(1000).map((n) => String(3 * n)));
  expect(futures.slice(-3).map(({ state }) => state)).toEqual(["done", "cancelled", "cancelled"]);
});

test("they run on the executor that they were given to, after that has been replaced", async () => {
  const double = app((n) => 2 * n);
  const all = double.map(range(3000));
  configure({ executors: { other: threads({ workers: 2 }) } });
  expect(await all).toEqual(range(3000).map((n) => 2 * n));
});

test("one that fails can be tried again", async () => {
  const check = app((n, file) => (n === 2500 ? fs.readFileSync(file, "utf8") : n));
  const futures = range(3000).map((n) => check(n, context.at("late")));
  await expect(futures[2500]).rejects.toThrow(/ENOENT/);
  await waitAll();
  fs.writeFileSync(context.at("late"), "there");
  expect(await Promise.all(retryFailed())).toEqual(["there"]);
});
