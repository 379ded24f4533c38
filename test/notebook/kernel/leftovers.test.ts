import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { ownStem } from "../../../dist/codec/blobs/folders.js";
import { writeFiles } from "../../helpers/folders";
import { GATE, IMPORT_ALL, Kernel } from "../../helpers/kernel";

const COLLECT = `require("v8").setFlagsFromString("--expose-gc");
  const collect = async () => { for (let n = 0; n < 3; n++) { await new Promise((r) => setTimeout(r, 50)); require("vm").runInNewContext("gc")(); } };`;

test("the files of values go when their run is over, stopped or whole", async () => {
  const kernel = await Kernel.start();
  await kernel.run(`${IMPORT_ALL} ${GATE} ${COLLECT} configure({ memory: 1 });
    const make = app((n: number) => new Float64Array(1e6).fill(n)), first = app(async (all: Float64Array, door: string) => (await gate(door), all[0]));`);
  const folder = path.join(kernel.folder, ".tslab-flow/values");
  const files = () =>
    fs.readdirSync(folder, { recursive: true }).filter((name) => name.includes(path.sep)).length;
  for (const [n, door] of ["shut", "shut", "shut", ".", ".", "."].entries()) {
    const cell =
      kernel.submit(`const arrays = [1, 2, 3].map((n) => make(n + ${10 * n})); await gather(arrays); console.log("made");
      await gather(arrays.map((all) => first(all, "${door}")))`);
    await expect.poll(() => cell.stdout).toContain("made");
    if (door === "shut") kernel.interrupt();
    await cell.done;
    await sleep(250);
  }
  await expect.poll(() => kernel.run("await collect()").then(files)).toBe(3);
});

test("a run of a cell leaves little behind", async () => {
  const kernel = await Kernel.start();
  await kernel.run(`${COLLECT} const base = [1, 2, 3];`);
  const heapAfter = async (runs) => {
    for (let n = 0; n < runs; n++)
      await kernel.attempt(
        "// @cache\nconst doubled = base.map((x) => 2 * x), size = () => doubled.length;",
        "one",
      );
    return kernel.value("collect().then(() => process.memoryUsage().heapUsed)");
  };
  const before = await heapAfter(150);
  // The heap also grows in steps of a megabyte or two, which a short stretch would take for a leak.
  expect(((await heapAfter(600)) - before) / 600).toBeLessThan(20_000);
});

test("what a killed writer left in the cache goes, and what a living one is writing stays", async () => {
  const kernel = await Kernel.start();
  const [living, dead] = [`${ownStem()}a.part`, `${ownStem().replace(/\d+-$/, "4194303-")}b.part`];
  const folder = writeFiles(path.join(kernel.folder, ".tslab-flow/cache/values"), {
    [living]: "",
    [dead]: "",
  });
  await kernel.run(`${IMPORT_ALL} await app(() => 1, { cache: true })()`);
  expect(fs.readdirSync(folder)).toEqual([living]);
});
