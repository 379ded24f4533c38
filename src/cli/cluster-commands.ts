import type { Command } from "commander";
import { currentEngine } from "../api";
import { KeptFolder } from "../cluster";
import { ConfigError } from "../support/errors";
import { displayPath } from "../support/paths";
import { hostOf, isRunning } from "../support/system/process-mark";
import { formatDuration } from "../views/format";
import { printJson, printTable } from "./table";

/** What may be shown of a kept cluster: none of its secrets. */
export interface KeptCluster {
  name: string;
  provider: string;
  host: string;
  blocks: string[];
  /** The process that has it now. */
  kernel?: number;
  running: number;
  finished: number;
  endsAt?: number;
}

export function keptClusters(): KeptCluster[] {
  return KeptFolder.allIn(currentEngine().settings.dir).flatMap((folder) => {
    const [plan, report, life] = [folder.plan(), folder.report(), folder.lastLife()];
    if (!plan || !report || !folder.hasKeeper(report)) return [];
    const { running, finished, endsAt } = report;
    return {
      name: plan.name,
      provider: plan.provider,
      host: hostOf(report.process),
      blocks: plan.blocks.map(({ id }) => id),
      kernel: life && !life.isEnd && isRunning(life.process) ? life.process.pid : undefined,
      ...{ running, finished, endsAt },
    };
  });
}

export function stateOf({ kernel, running, endsAt }: KeptCluster): string {
  if (kernel) return `in use by process ${kernel}`;
  if (running > 0 || !endsAt) return "at work";
  return `idle, ends in ${formatDuration(Math.max(0, endsAt - Date.now()))}`;
}

const noneKept = (): string => `No cluster is kept alive in ${displayPath(currentEngine().settings.dir)}.`;

function list({ json }: { json?: boolean }): void {
  const clusters = keptClusters();
  if (json) return printJson(clusters);
  if (clusters.length === 0) return console.log(noneKept());
  printTable(
    ["Name", "Provider", "Kept on", "Blocks", "Running", "Results", "State"],
    clusters.map((each) =>
      [
        each.name,
        each.provider,
        each.host,
        each.blocks.length,
        each.running,
        each.finished,
        stateOf(each),
      ].map(String),
    ),
  );
}

async function stop(name: string): Promise<void> {
  const names = keptClusters().map((each) => each.name);
  if (!names.includes(name))
    throw new ConfigError(
      names.length > 0
        ? `There is no cluster "${name}". There are: ${names.join(", ")}.`
        : `There is no cluster "${name}". ${noneKept()}`,
    );
  await KeptFolder.of(currentEngine().settings.dir, name).stop();
  console.log(`Stopped ${name}.`);
}

export function addClusterCommands(program: Command, inFolder: (command: Command) => Command): void {
  const clusters = inFolder(program.command("clusters"))
    .description("list the clusters that are kept alive from this folder")
    .option("--json", "print JSON")
    .action(list);
  inFolder(clusters.command("stop <name>"))
    .description("end a cluster, its blocks and its tasks")
    .action(stop);
}
