import fs from "node:fs";
import fc from "fast-check";
import { app, DependencyError, events, TaskCancelled, waitAll } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EXECUTORS, useFlow } from "../helpers/flow";
import { tempFolder } from "../helpers/folders";

const node = fc.record({
  inputs: fc.array(fc.nat(), { maxLength: 3 }),
  failures: fc.constantFrom(0, 0, 0, 0, 1, 2),
  retries: fc.nat(2),
  cache: fc.boolean(),
  lazy: fc.boolean(),
  delay: fc.nat(2),
  cancelAfter: fc.option(fc.nat(5), { freq: 2, nil: undefined }),
  isCancelled: fc.constantFrom(false, false, false, false, false, true),
});

const combine = (position, values) =>
  values.reduce((total, value) => (total * 31 + value) % 1_000_003, position);

const work = app(async (folder, position, failures, delay, values) => {
  await new Promise((resolve) => setTimeout(resolve, delay));
  fs.appendFileSync(`${folder}/${position}`, ".");
  if (fs.statSync(`${folder}/${position}`).size <= failures) throw new Error(`node ${position}`);
  return combine(position, values);
});

describe.each(Object.keys(EXECUTORS))("under %s", (name) => {
  useFlow(EXECUTORS[name]);

  test("every future settles once, as sequential evaluation says", async () => {
    const property = fc.asyncProperty(
      fc.array(node, { minLength: 1, maxLength: 25, size: "max" }),
      async (nodes) => {
        const folder = tempFolder();
        const endings = new Map();
        const unsubscribe = events.subscribe(
          ({ id, state }) =>
            /done|failed|skipped|cancelled/.test(state) && endings.set(id, (endings.get(id) ?? 0) + 1),
        );
        const inputsOf = (position) =>
          position === 0 ? [] : nodes[position].inputs.map((input) => input % position);
        const futures = [];
        const cancelled = new Set();
        const cancellations = nodes.map(
          ({ failures, retries, cache, lazy, delay, isCancelled, cancelAfter }, position) => {
            futures.push(
              work.with({ retries, cache, lazy })(
                folder,
                position,
                failures,
                delay,
                inputsOf(position).map((input) => futures[input]),
              ),
            );
            const cancel = () => isCancelled && futures[position].cancel() && cancelled.add(position);
            return cancelAfter === undefined
              ? cancel()
              : new Promise((resolve) => setTimeout(resolve, cancelAfter)).then(cancel);
          },
        );
        const outcomes = await Promise.all(futures.map((future) => future.catch((error) => error)));
        await Promise.all([...cancellations, waitAll()]).finally(unsubscribe);

        const expected = [];
        nodes.forEach(({ failures, retries }, position) => {
          const values = inputsOf(position).map((input) => expected[input]);
          if (cancelled.has(position)) expected.push(expect.any(TaskCancelled));
          else if (values.some((value) => typeof value !== "number"))
            expected.push(expect.any(DependencyError));
          else expected.push(failures > retries ? new Error(`node ${position}`) : combine(position, values));
        });
        expect(outcomes).toEqual(expected);
        expect(futures.map(({ id }) => endings.get(id))).toEqual(futures.map(() => 1));
      },
    );
    await fc.assert(property, { numRuns: 50 });
  });
});
