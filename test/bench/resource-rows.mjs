// The rows of the table that are about an API with limits, and a model.
// The first run installs @huggingface/transformers under .venv/tools (475 MB), and downloads the model.
import { execFileSync } from "node:child_process";
import path from "node:path";
import { medians, row, show, within } from "./table.mjs";

const MOST_API_MS = 6000;

/** The rows by the word that chooses them. They work in `folder`. */
export function resourceRows(folder) {
  return {
    async api() {
      const measure = (who) =>
        JSON.parse(
          execFileSync(process.execPath, [path.join(import.meta.dirname, "api.mjs"), who], { cwd: folder }),
        );
      // One refusal in any round counts, so this is a sum and not a median.
      let refusals = 0;
      const [ours, plain] = await medians(
        () => {
          const { ms, refused } = measure("threads");
          refusals += refused;
          return ms;
        },
        () => measure("plain").ms,
      );
      row(
        "500 calls of 200 ms to an API, `concurrency: 20`",
        show(ours, "ms"),
        `p-limit ${show(plain, "ms")}`,
        `${refusals} refused`,
        `under ${show(MOST_API_MS, "ms")}, 0 refused`,
        ours < MOST_API_MS && refusals === 0,
      );
    },
    async model() {
      // It imports the library, which is not built yet when this file is loaded.
      const { measureModel, SENTENCES } = await import("./model.mjs");
      const { directMs, first, afterStop, afterRestart, difference, tensorRoles } = await measureModel(
        path.join(folder, "model"),
      );
      row(
        `${SENTENCES} sentences through a model in a \`resource\``,
        show(first.ms, "ms"),
        `a plain loop ${show(directMs, "ms")}`,
        `${first.loads} loads on ${first.workers} workers`,
        "once a worker",
        first.loads === 2 && first.workers === 2,
      );
      within("the same", first.ms, "a plain loop", directMs, "ms", 0.7);
      for (const [work, { ms, reused, loads }, target, holds] of [
        [
          "the same again after Stop",
          afterStop,
          "0 loads",
          afterStop.wasStopped && afterStop.reused < SENTENCES,
        ],
        ["the same after a restart", afterRestart, "all reused, 0 loads", afterRestart.reused === SENTENCES],
      ])
        row(work, show(ms, "ms"), "", `${reused} reused, ${loads} loads`, target, holds && loads === 0);
      row("its vectors", "", "a plain loop", `differ by ${difference}`, "equal", difference === 0);
      const failing = Object.keys(tensorRoles).filter((role) => !tensorRoles[role]);
      row(
        "a `Tensor`: argument, capture, result, cached result",
        "",
        "",
        failing.length > 0 ? `wrong as ${failing.join(", ")}` : "all equal",
        "all equal",
        failing.length === 0,
      );
    },
  };
}
