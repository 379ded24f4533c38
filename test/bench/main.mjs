// Runs tslab-flow and its peers side by side, and prints a table. Arguments choose rows by a word of their name.
// Small tasks are held against Poolifier's FixedThreadPool, the quickest pool tried. A run's history is written later, outside the times.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { root } from "../../scripts/common.mjs";
import { setUp } from "../../scripts/setup.mjs";
import { ensurePythonPackages } from "../helpers/python.mjs";
import { dataRows } from "./data-rows.mjs";
import { SCALE } from "./data-sizes.mjs";
import { resourceRows } from "./resource-rows.mjs";
import { faster, medians, ROUNDS, row, show, within } from "./table.mjs";

const env = setUp();
const { cellTime } = await import("./in-kernel.mjs");
const { cellRows } = await import("./cell-rows.mjs");
const { tableRows } = await import("./table-rows.mjs");
const { workRows } = await import("./work-rows.mjs");
const { kernelRows } = await import("./kernel-rows.mjs");
const { defaultRows } = await import("./default-rows.mjs");
const { spin } = await import("./work.cjs");
const peers = ensurePythonPackages("peers", ["parsl", "joblib", "dask"]);
const folder = fs.mkdtempSync(path.join(os.tmpdir(), "flow-bench-"));
fs.mkdirSync(path.join(folder, "node_modules"));
fs.symlinkSync(root, path.join(folder, "node_modules/tslab-flow"));

const output = (program, args, more) =>
  execFileSync(program, args.map(String), {
    cwd: folder,
    encoding: "utf8",
    env: { ...env, PATH: `${peers}:${env.PATH}`, ...more },
  });
const js =
  (...args) =>
  () =>
    JSON.parse(
      output(process.execPath, [
        "--expose-gc",
        "--max-old-space-size=8000",
        path.join(import.meta.dirname, "measure.mjs"),
        ...args,
      ]),
    );
const py =
  (...args) =>
  () =>
    Number(output(path.join(peers, "python"), [path.join(import.meta.dirname, "peers.py"), ...args]));

function startUp(code) {
  const startedAt = performance.now();
  output(process.execPath, ["-e", code]);
  return performance.now() - startedAt;
}

/** Linux's counts of all processor time so far, and of what the host of a virtual machine kept from it. */
function ticks() {
  if (!fs.existsSync("/proc/stat")) return undefined;
  const counts = fs.readFileSync("/proc/stat", "utf8").split(/\s+/, 9).slice(1).map(Number);
  return { all: counts.reduce((sum, count) => sum + count), stolen: counts[7] };
}

const ROWS = {
  async small() {
    const inKernel = (display) => () => cellTime(folder, display);
    const [calls, map, poolifier, piscina, on, off, parsl, dask] = await medians(
      ...[
        js("flow", "calls", 50_000),
        js("flow", "map", 50_000),
        js("poolifier", "calls", 50_000),
        js("piscina", "calls", 50_000),
        inKernel("graph"),
        inKernel("none"),
      ],
      ...[py("parsl_threads", 50_000), py("dask_threads", 5000)],
    );
    faster("50,000 small tasks, one call each", calls, "Poolifier", poolifier, 3);
    faster("the same", calls, "Piscina", piscina);
    faster("the same", calls, "Parsl threads", parsl, 15);
    faster("the same", calls, "Dask threads", dask);
    faster("the same through `map`", map, "Poolifier", poolifier, 6);
    faster("the same through `map`", map, "Piscina", piscina);
    faster("the same in a kernel, with captures", 50e6 / on, "Piscina", piscina, 2);
    within("that cell with its live view", on, "without", off, "ms", 1.1);
  },
  async view() {
    const [on, off] = await medians(
      ...["graph", "none"].map((display) => () => cellTime(folder, display, 1e6)),
    );
    within("a cell of 1,000,000 tasks with its live view", on, "without", off, "ms", 1.05);
  },
  async records() {
    const [threads, processes, poolifier, piscina] = await medians(
      ...["flow", "processes", "poolifier", "piscina"].map((who) => js(who, "records", 50_000)),
    );
    faster("50,000 small tasks from an object to an object", threads, "Poolifier", poolifier, 1);
    faster("the same", threads, "Piscina", piscina);
    faster("the same under `processes()`", processes, "Poolifier", poolifier, 1);
    faster("the same under `processes()`", processes, "Piscina", piscina);
  },
  async sequential() {
    for (const [name, work] of [
      ["roundTrip", "one task after another"],
      ["warmRoundTrip", "the same, after the first 5,000"],
    ]) {
      const [ours, theirs] = await medians(js("flow", name, 5000), js("piscina", name, 5000));
      within(work, ours, "Piscina", theirs, "µs", 2);
    }
  },
  async cache() {
    const measures = [js("flow", "cached", 50_000), py("joblib_hits", 50_000)];
    for (const fill of measures) fill();
    const [ours, theirs] = await medians(...measures);
    faster("50,000 cache hits from disk, in a new process", ours, "joblib", theirs, 20);
  },
  async cluster() {
    const [ours, theirs] = await medians(js("cluster", "calls", 50_000), py("parsl_htex", 2000));
    faster("50,000 small tasks on a local cluster", ours, "Parsl HighThroughputExecutor", theirs, 30);
  },
  async pilots() {
    const rate =
      (...args) =>
      () =>
        Number(output(process.execPath, [path.join(import.meta.dirname, "pilots.mjs"), ...args]));
    for (const [work, taskMs] of [
      ["100,000 small tasks on 200 simulated pilots of 50 workers", 0],
      ["the same with long tasks, one for each worker at a time", 100],
    ]) {
      const [many, few] = await medians(rate(200, 50, taskMs, 100_000), rate(2, 50, taskMs, 100_000));
      faster(work, many, "2 pilots", few, 0.8);
    }
  },
  async heavy() {
    spin(1e7);
    const startedAt = performance.now();
    spin(1e7);
    const rounds = Math.round((1e7 * 20) / (performance.now() - startedAt));
    const [alone, mixed, piscina] = await medians(
      js("flow", "heavy", rounds),
      js("flow", "mixed", rounds),
      js("piscina", "heavy", rounds),
    );
    within("200 tasks of 20 ms", alone, "Piscina", piscina, "ms", 1.05);
    within("the same among 10,000 tiny ones", mixed, "the 200 alone", alone, "ms", 1.1);
    within("the same among 10,000 tiny ones", mixed, "Piscina on the 200", piscina, "ms", 1.1);
  },
  async bytes() {
    const [ours, theirs] = await medians(js("flow", "bytes"), js("piscina", "bytes"));
    within("100 MB through an app and back", ours, "Piscina", theirs, "ms", 2);
    const { ms, crossings } = js("flow", "shared")();
    row(
      "1,000 tasks with one shared 100 MB value",
      show(ms, "ms"),
      "",
      `crossed ${crossings} times`,
      "once a worker",
      crossings <= 2,
    );
  },
  ...dataRows(path.join(folder, "data")),
  ...kernelRows(folder),
  ...defaultRows(folder, output),
  ...cellRows(folder),
  ...workRows(folder),
  ...tableRows(folder),
  ...resourceRows(folder),
  async scale() {
    const [tenth] = await medians(() => js("flow", "scale", 100_000)().ms);
    const [{ ms, bytesEach }, [early, late]] = [js("flow", "scale", 1_000_000)(), js("flow", "dropped")()];
    within("1,000,000 tasks", ms, "100,000", tenth, "ms", 12);
    row("memory for each future held", show(bytesEach, "B"), "", "", "1,000 B or less", bytesEach <= 1000);
    within("heap after 1,000,000 dropped futures", late / 1e6, "after 100,000", early / 1e6, "MB", 1.1);
  },
  async import() {
    const [ours, bare] = await medians(
      () => startUp('require("tslab-flow")'),
      () => startUp(""),
    );
    row(
      "importing the library",
      show(ours, "ms"),
      `bare Node ${show(bare, "ms")}`,
      `+${show(ours - bare, "ms")}`,
      "+150 ms or less",
      ours - bare <= 150,
    );
  },
  page() {
    const printed = output(
      process.execPath,
      [path.join(root, "node_modules/vitest/vitest.mjs"), "run", "--root", root, "--disableConsoleIntercept"],
      { TSLAB_FLOW_BENCH: "1" },
    );
    const { blockedMs, savedBytes } = JSON.parse(/\{"blockedMs.*\}/.exec(printed)[0]);
    row(
      "JupyterLab's longest pause, 1,000,000 tasks in a cell",
      show(blockedMs, "ms"),
      "",
      "",
      "200 ms or less",
      blockedMs <= 200,
    );
    row(
      "that notebook, saved",
      show(savedBytes / 1000, "kB"),
      "",
      "",
      "200 kB or less",
      savedBytes <= 200_000,
    );
  },
};

console.log(
  `${os.cpus().length} cores of ${os.cpus()[0].model}, Node ${process.version}; medians of ${ROUNDS}\n`,
);
if (SCALE !== 1) console.log(`The rows of large data run at ${SCALE} of the sizes that they name.\n`);
console.log(
  "| Work | tslab-flow | Against | Figure | Target | Holds |\n| --- | --- | --- | --- | --- | --- |",
);
const before = ticks();
for (const [name, measure] of Object.entries(ROWS))
  if (process.argv.length === 2 || process.argv.includes(name)) await measure();
const after = ticks();
if (after)
  console.log(
    `\nThe host withheld ${show((100 * (after.stolen - before.stolen)) / (after.all - before.all), "")}% of the processors' time.`,
  );
fs.rmSync(folder, { recursive: true });
