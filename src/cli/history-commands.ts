import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import type { Command } from "commander";
import { drawView, HistoryDatabase, reportHtml, RUN_COLUMNS, runRow } from "../monitoring";
import { ConfigError } from "../support/errors";
import { displayPath } from "../support/paths";
import { RUN_VERSION, type RunSummary, sumOf } from "../views/model";
import { inFolder, storeDir } from "./folder";
import { printJson, printTable } from "./table";

const ALL = -1;

const FROM = ["--from <file>", "only the runs of this notebook or script"] as const;

function runsFrom(history: HistoryDatabase, from: string | undefined): RunSummary[] {
  const wanted = from === undefined ? from : displayPath(path.resolve(from));
  // Older releases recorded only a script's name, as the label.
  return history.runs(ALL).filter(({ file, label }) => wanted === undefined || (file ?? label) === wanted);
}

const noRun = (from: string | undefined): string =>
  `No run ${from === undefined ? "" : `of ${from} `}has been recorded in ${displayPath(storeDir())}.`;

async function writeReport(
  wanted: string | undefined,
  { out, from }: { out: string; from?: string },
): Promise<void> {
  const parts = HistoryDatabase.read(storeDir(), (history) => {
    const runs = runsFrom(history, from);
    const matches = wanted === undefined ? runs.slice(0, 1) : runs.filter(({ id }) => id.startsWith(wanted));
    if (wanted !== undefined && matches.length !== 1) {
      throw new ConfigError(
        `"${wanted}" is the start of ${matches.length === 0 ? "no run's id" : "several ids"}. \`tslab-flow runs\` lists them.`,
      );
    }
    const [run] = matches;
    if (!run) return undefined;
    const [view, spans, samples] = [history.view(run.id)!, history.spans(run.id), history.samples(run.id)];
    return { run, runs: runs.filter(({ file }) => file === run.file), view, spans, samples };
  });
  if (!parts) throw new ConfigError(`${noRun(from)} Run this in the notebook's folder, or give --dir.`);
  if (parts.view.version > RUN_VERSION)
    throw new ConfigError("This run was recorded by a newer tslab-flow. Upgrade to report on it.");
  const isOver = !parts.run.isUnderWay;
  const graphs = {
    byState: await drawView(parts.view, { isOver }),
    byApp: await drawView(parts.view, { isOver, colourBy: "app" }),
  };
  mkdirSync(path.dirname(out), { recursive: true });
  writeFileSync(out, reportHtml({ ...parts, graphs }));
  console.log(`Wrote the report of run ${parts.run.id} to ${out}.`);
}

export function addHistoryCommands(parent: Command): void {
  inFolder(parent.command("runs"))
    .description("list past runs, newest first")
    .option(...FROM)
    .option("--json", "print JSON")
    .action(({ json, from }: { json?: boolean; from?: string }) => {
      const runs = HistoryDatabase.read(storeDir(), (history) => runsFrom(history, from)) ?? [];
      if (json) printJson(runs.map((run) => ({ ...run, tasks: sumOf(run.counts) })));
      else if (runs.length === 0) console.log(noRun(from));
      else printTable(RUN_COLUMNS, runs.map(runRow));
    });
  inFolder(parent.command("report [run]"))
    .description("write one HTML page about a run (default: the latest)")
    .option("--out <file>", "the page to write", "report.html")
    .option(...FROM)
    .action(writeReport);
}
