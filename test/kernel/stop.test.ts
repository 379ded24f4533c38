import fs from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { Kernel } from "../support/kernel";

let kernel;
beforeAll(async () => {
  kernel = await Kernel.start();
  await kernel.run(`import "tslab-flow"; import * as fs from "fs";`);
});

// tslab can miss an interrupt that comes just as a cell first yields, so the mark is made after that.
const ENDLESS = [
  ["never yields", "MARK; for (;;);"],
  ["awaits", "await new Promise(() => setTimeout(() => MARK));"],
];

let marks = 0;
/** Starts a cell, with some more queued behind it. */
async function begin(code, behind = 0) {
  const mark = `begun-${marks++}`;
  const cell = kernel.submit(code.replace("MARK", `fs.writeFileSync("${mark}", "")`));
  const queued = Array.from({ length: behind }, () => kernel.submit("1"));
  await expect.poll(() => fs.existsSync(`${kernel.folder}/${mark}`)).toBe(true);
  return { cell, queued };
}

const statusOf = async (cell) => (await cell.done).status;

test.each(ENDLESS)("a cell sent on the reply to a stopped one that %s is run", async (_, code) => {
  const { cell } = await begin(code);
  kernel.interrupt();
  expect([await statusOf(cell), await statusOf(kernel.submit("1"))]).toEqual(["error", "ok"]);
});

test.each([
  ["throws", 'throw new Error("x")'],
  ["rejects", 'await Promise.reject("y")'],
  ["does not compile", "const bad: string = 1;"],
])("a cell sent on the reply to one that %s is run, and one queued behind it is not", async (_, code) => {
  const [cell, queued] = [kernel.submit(code), kernel.submit("1")];
  expect([await statusOf(cell), await statusOf(kernel.submit("2")), await statusOf(queued)]).toEqual([
    "error",
    "ok",
    "abort",
  ]);
});

test.each(ENDLESS)(
  "Stop in a cell that %s aborts those queued before it, and no later one",
  async (_, code) => {
    const { cell, queued } = await begin(code, 30);
    kernel.interrupt();
    await expect.poll(() => cell.stderr).toMatch(/interrupted/i);
    // Each answer takes the kernel a turn, and after a few it knows that nothing more was queued.
    for (let turn = 0; turn < 8; turn++) await kernel.client.request("kernel_info_request", {}).done;
    const later = [kernel.submit("const first = 1;"), kernel.submit("first + 1")];
    expect(await Promise.all([cell, ...queued, ...later].map(statusOf))).toEqual([
      "error",
      ...queued.map(() => "abort"),
      "ok",
      "ok",
    ]);
  },
);
