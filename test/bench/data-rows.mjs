// The rows of the table that are about large data.
import { execFileSync } from "node:child_process";
import path from "node:path";
import { root } from "../../scripts/common.mjs";
import { canWatchMemory } from "../helpers/memory.mjs";
import { canIsolate, measurePeer, NO_NAMESPACE } from "./data-peers.mjs";
import { ensureSales } from "./sales-files.mjs";
import { medians, row, show, under, within } from "./table.mjs";

const ARRAY_WORK = [
  { name: "shared", work: "200 tasks that read one shared 100 MB array" },
  { name: "chain", work: "a 100 MB array through 10 steps", hasPlainLoop: true },
  { name: "pairs", work: "60 arrays of 50 MB, each made and summed", hasPlainLoop: true },
];
const MOST_TIMES_RAY = { threads: 1, processes: 1, cluster: 2 };
const NO_PROC = "Peaks of memory are left out: they need Linux's /proc.";

const note = (text) => row(text, "", "", "", "");

/** The rows by the word that chooses them. `folder` takes the CSV files and the cache. */
export function dataRows(folder) {
  const run = (script, ...args) =>
    JSON.parse(
      execFileSync(
        process.execPath,
        ["--max-old-space-size=8000", path.join(import.meta.dirname, script), ...args],
        {
          cwd: root,
          encoding: "utf8",
          env: { ...process.env, BENCH_DIR: folder },
        },
      ),
    );
  const time = (who, name) => () => run("data.mjs", who, name).ms;
  // Sampling slows the work, so times and peaks come from separate runs.
  const peakMB = (who, name) => () => run("peak.mjs", who, name).peakBytes / 1e6;

  return {
    async arrays() {
      const hasPeers = canIsolate();
      if (!hasPeers) note(NO_NAMESPACE);
      for (const { name, work, hasPlainLoop } of ARRAY_WORK) {
        const contenders = [...Object.keys(MOST_TIMES_RAY), ...(hasPlainLoop ? ["plain"] : [])];
        const peers = hasPeers ? ["ray", "dask"] : [];
        const times = await medians(
          ...contenders.map((who) => time(who, name)),
          ...peers.map((who) => () => measurePeer(who, name).ms),
        );
        const ms = Object.fromEntries([...contenders, ...peers].map((who, i) => [who, times[i]]));
        for (const [who, most] of Object.entries(MOST_TIMES_RAY)) {
          if (hasPeers) within(`${work}, on ${who}`, ms[who], "Ray", ms.ray, "ms", most);
          else row(`${work}, on ${who}`, show(ms[who], "ms"), "", "", "");
        }
        if (hasPeers) within("the same on processes", ms.processes, "Dask", ms.dask, "ms", 1.25);
        if (hasPlainLoop) within("the same on processes", ms.processes, "a plain loop", ms.plain, "ms", 1);
      }
    },
    memory() {
      if (!canWatchMemory) return note(NO_PROC);
      under(
        "peak memory, 200 arrays of 50 MB, each made and summed",
        peakMB("threads", "manyPairs")(),
        "MB",
        1000,
      );
      under("peak memory, all 200 held at once, with `memory: 1e9`", peakMB("threads", "held")(), "MB", 1500);
    },
    async rows() {
      const clones = "two `structuredClone`s";
      const [ours, theirs] = await medians(time("threads", "records"), time("plain", "records"));
      within("500,000 rows through an app and back", ours, clones, theirs, "ms", 1);
      if (canWatchMemory) {
        const growthMB = (who) => () => peakMB(who, "records")() - peakMB(who, "idle")();
        const [ourPeak, theirPeak] = await medians(growthMB("threads"), growthMB("plain"));
        within("its peak memory, above that of an idle process", ourPeak, clones, theirPeak, "MB", 1);
      } else note(NO_PROC);
      const [each] = await medians(time("threads", "matrix"));
      under("each task that reads a shared, read-only 100,000 × 20 matrix", each, "ms", 1);
    },
    async csv() {
      ensureSales(folder);
      // In each round, csv empties the cache and fills it for csvAgain.
      const [plain, first, again] = await medians(
        time("plain", "csv"),
        time("processes", "csv"),
        time("processes", "csvAgain"),
      );
      within(
        "218 MB of CSV in 16 files, loaded and grouped with arquero",
        first,
        "a plain loop",
        plain,
        "ms",
        0.65,
      );
      if (canWatchMemory)
        under("its peak memory", ...(await medians(peakMB("processes", "csv"))), "MB", 1500);
      else note(NO_PROC);
      under("the same again in a new process, all cached", again, "ms", 1000);
    },
  };
}
