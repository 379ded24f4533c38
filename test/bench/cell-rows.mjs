// The rows of the table that are about cached cells, and about following what cells read.
import fs from "node:fs";
import path from "node:path";
import { kernelCommand } from "../../dist/cli/setup/install.js";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";
import { plainCommand } from "../helpers/plain-kernel.mjs";
import { ms, range } from "./measuring.mjs";
import { medians, ROUNDS, row, show, under } from "./table.mjs";

const IMPORT = 'import { outdated } from "tslab-flow";';
const SECONDS_EACH = Number(process.env.CELL_SECONDS ?? 3);

/** Each holds 25 MB and reads the one before: arrays of numbers, and every fourth time rows. */
const CACHED = range(20).map((n) => {
  const seed = n === 0 ? "1" : `data${n - 1}.length + total${n - 1}`;
  const data =
    n % 4 === 3
      ? "Array.from({ length: 300_000 }, (_, i) => ({ i, x: i * seed, name: `row ${i}` }))"
      : "new Float64Array(3_125_000).map((_, i) => i * seed)";
  return `// @cache
const data${n} = ((seed: number) => ${data})(${seed});
Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ${SECONDS_EACH * 1000});
const total${n} = data${n}.length % 7;
console.log("step ${n}", total${n});`;
});

const VALUES = `const numbers = new Float64Array(25e6), text = "x".repeat(1e8);
const rows = Array.from({ length: 2e6 }, (_, i) => ({ i, name: "row " + i }));
const byName = new Map(rows.map((row) => [row.name, row])), table = Object.fromEntries(rows.slice(0, 1e6).map((row) => [row.name, row.i]));
const inner = () => rows.length, helper = () => inner() + byName.size;`;
const READER = (n) => `const read${n % 2} = numbers[${n}] + text.length + helper() + table["row 1"];`;

/** With no first cell, the kernel is stock tslab. */
async function inKernel(folder, first, work) {
  const kernel = await KernelClient.start(first ? kernelCommand("tslab") : plainCommand(), folder);
  const notes = [];
  kernel.messages.subscribe(({ content }) => content.data && notes.push(content.data["text/plain"]));
  const run = async (code, id) => {
    if ((await kernel.execute(code, id).done).status !== "ok") throw new Error(`This cell failed: ${code}`);
  };
  try {
    await run(first);
    return await work(run, notes);
  } finally {
    await kernel.shutdown();
  }
}

/** The mean time of ten cells that are sent together, up to the reply of one after them. */
const runningAllIn = (folder, name) => () =>
  inKernel(folder, IMPORT, async (run) => {
    await run(
      "const rows = Array.from({ length: 500_000 }, (_, i) => ({ i, x: i / 3, name: `row ${i}` })), few = rows.slice(0, 10).map((row) => ({ ...row }));",
    );
    await run("0");
    const cells = [...range(10).map((n) => `const x${n} = ${name}[${n}].x;`), "0"];
    return (await ms(() => Promise.all(cells.map((code) => run(code))))) / 10;
  });

export function cellRows(folder) {
  const runAll = (cells, check = () => {}) =>
    inKernel(folder, IMPORT, async (run, notes) => {
      const time = await ms(() => Promise.all(cells.map((code, n) => run(code, `cell-${n}`))));
      await check(run, notes);
      return time;
    });
  const allRestored = (_, notes) => {
    const restored = notes.filter((note) => note.startsWith("Restored")).length;
    if (restored !== CACHED.length)
      throw new Error(`Only ${restored} cells were restored:\n${notes.join("\n")}`);
  };
  const reading = (first) => () =>
    inKernel(folder, first, async (run) => {
      await run(VALUES);
      const times = [];
      for (const n of range(7)) {
        // Values are hashed after a cell's reply, and before the next cell.
        await run("0");
        times.push(await ms(() => run(READER(n), `cell-${n}`)));
      }
      return times.toSorted((a, b) => a - b)[3];
    });
  return {
    async cells() {
      fs.rmSync(path.join(folder, ".tslab-flow"), { recursive: true, force: true });
      const first = await runAll(CACHED);
      const readings = [];
      const thenRead = async (run, notes) => {
        allRestored(run, notes);
        readings.push(await ms(() => run(`void [${range(20).map((n) => `data${n}.length`)}]`)));
      };
      const [restored, empty] = await medians(
        () => runAll(CACHED, thenRead),
        () => runAll(CACHED.map(() => "")),
      );
      const work = `20 cached cells that took ${show(first / 1000, "s")} and hold 500 MB, after a restart`;
      const more = restored - empty;
      row(
        work,
        show(restored, "ms"),
        `20 empty cells ${show(empty, "ms")}`,
        `+${show(more, "ms")}`,
        "under +2,000 ms",
        more < 2000,
      );
      row(
        "a cell that then uses all of those values",
        show(readings.toSorted((a, b) => a - b)[ROUNDS >> 1], "ms"),
        "",
        "",
        "",
      );
    },
    async tracking() {
      const [ours, stock] = await medians(reading(IMPORT), reading(""));
      const more = ours - stock;
      row(
        "the reply of a cell that reads five values of 100 MB or more",
        show(ours, "ms"),
        `stock tslab ${show(stock, "ms")}`,
        `${more < 0 ? "" : "+"}${show(more, "ms")}`,
        "under +20 ms",
        more < 20,
      );
      const [withRows, without] = await medians(runningAllIn(folder, "rows"), runningAllIn(folder, "few"));
      under("following a cell that reads 500,000 rows, in a Run All", withRows - without, "ms", 100);
    },
  };
}
