import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import type { Command } from "commander";
import { currentEngine } from "../apps/engine";
import { drawView } from "../display/graphviz";
import { HistoryDatabase } from "../history/database";
import { reportHtml, RUN_COLUMNS, runRow } from "../history/report";
import { RUN_VERSION, sumOf } from "../model/run-view";
import { ConfigError } from "../support/errors";
import { displayPath } from "../support/places";
import { printJson, printTable } from "./table";

const ALL = -1;

async function writeReport(wanted: string | undefined, out: string): Promise<void> {
  const parts = HistoryDatabase.read(currentEngine().settings.dir, (history) => {
    const runs = history.runs(ALL);
    const matches = wanted === undefined ? runs.slice(0, 1) : runs.filter(({ id }) => id.startsWith(wanted));
    if (wanted !== undefined && matches.length !== 1) {
      throw new ConfigError(
        `"${wanted}" is the start of ${matches.length === 0 ? "no run's id" : "several ids"}. \`tslab-flow runs\` lists them.`,
      );
    }
    const [run] = matches;
    return (
      run && {
        run,
        runs,
        view: history.view(run.id)!,
        spans: history.spans(run.id),
        samples: history.samples(run.id),
      }
    );
  });
  if (!parts)
    throw new ConfigError(
      `No run has been recorded in ${displayPath(currentEngine().settings.dir)}. Run this in the notebook's folder, or give --dir.`,
    );
  if (parts.view.version > RUN_VERSION)
    throw new ConfigError("This run was recorded by a newer tslab-flow. Upgrade to report on it.");
  const graphs = {
    byState: await drawView(parts.view, { isOver: true }),
    byApp: await drawView(parts.view, { isOver: true, colourBy: "app" }),
  };
  mkdirSync(path.dirname(out), { recursive: true });
  writeFileSync(out, reportHtml({ ...parts, graphs }));
  console.log(`Wrote the report of run ${parts.run.id} to ${out}.`);
}

export function addHistoryCommands(parent: Command, inFolder: (command: Command) => Command): void {
  inFolder(parent.command("runs"))
    .description("list past runs, newest first")
    .option("--json", "print JSON")
    .action(({ json }: { json?: boolean }) => {
      const runs = HistoryDatabase.read(currentEngine().settings.dir, (history) => history.runs(ALL)) ?? [];
      if (json) printJson(runs.map((run) => ({ ...run, tasks: sumOf(run.counts) })));
      else if (runs.length === 0)
        console.log(`No run has been recorded in ${displayPath(currentEngine().settings.dir)}.`);
      else printTable(RUN_COLUMNS, runs.map(runRow));
    });
  inFolder(parent.command("report [run]"))
    .description("write one HTML page about a run (default: the latest)")
    .option("--out <file>", "the page to write", "report.html")
    .action((run: string | undefined, { out }: { out: string }) => writeReport(run, out));
}
