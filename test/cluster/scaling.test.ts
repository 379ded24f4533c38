import fc from "fast-check";
import { expect, test } from "vitest";
import { planScaling, wantedBlocks } from "../../dist/cluster/blocks/scaling.js";

test.each([
  [0, 1, 0],
  [1, 0, 1],
  [9, 1, 3],
  [9, 0.5, 2],
  [1000, 1, 5],
])("%i tasks at parallelism %f want %i blocks of four slots", (tasks, parallelism, blocks) => {
  expect(wantedBlocks(tasks, 4, { minBlocks: 0, maxBlocks: 5, parallelism })).toBe(blocks);
});

test("over thousands of blocks, the rule never passes maxBlocks and never releases a busy block", () => {
  const rules = fc.record({
    minBlocks: fc.nat(3),
    maxBlocks: fc.integer({ min: 3, max: 3000 }),
    parallelism: fc.double({ min: 0, max: 1, noNaN: true }),
    maxIdle: fc.nat(3),
  });
  const moment = fc.record({
    tasks: fc.oneof(fc.nat(5), fc.nat(20_000)),
    deaths: fc.nat(20),
    goneAfter: fc.nat(3),
  });
  const totals = { added: 0, released: 0 };
  fc.assert(
    fc.property(
      rules,
      fc.integer({ min: 1, max: 8 }),
      fc.array(moment, { minLength: 30, maxLength: 60 }),
      (limits, slots, moments) => {
        let blocks = [];
        for (const { tasks, deaths, goneAfter } of moments) {
          blocks = blocks.slice(deaths).filter((block) => !block.isLeaving || block.left-- > 0);
          let unplaced = tasks;
          for (const block of blocks.filter(({ isLeaving }) => !isLeaving))
            block.idleMs = (unplaced -= slots) > -slots ? undefined : (block.idleMs ?? 0) + 1;
          const { add, release } = planScaling(blocks, wantedBlocks(tasks, slots, limits), limits);
          expect(release.filter(({ idleMs }) => !(idleMs >= limits.maxIdle))).toEqual([]);
          for (const block of release) Object.assign(block, { isLeaving: true, left: goneAfter });
          blocks.push(...Array.from({ length: add }, () => ({ idleMs: 0, isLeaving: false })));
          expect(blocks.length).toBeLessThanOrEqual(limits.maxBlocks);
          const staying = blocks.filter(({ isLeaving }) => !isLeaving).length;
          if (blocks.length < limits.maxBlocks)
            expect(staying).toBeGreaterThanOrEqual(Math.max(limits.minBlocks, Math.sign(tasks)));
          totals.added += add;
          totals.released += release.length;
        }
      },
    ),
    { numRuns: 40 },
  );
  expect(Math.min(totals.added, totals.released)).toBeGreaterThan(10_000);
});
