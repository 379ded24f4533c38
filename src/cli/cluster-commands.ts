import type { Command } from "commander";
import { currentEngine } from "../api";
import { keptClusters, KeptFolder } from "../cluster";
import { ConfigError } from "../support/errors";
import { displayPath } from "../support/paths";
import { formatDuration } from "../views/format";
import type { KeptCluster } from "../views/model";
import { printJson, printTable } from "./table";

export function stateOf({ kernel, running, endsAt }: KeptCluster): string {
  if (kernel) return `in use by process ${kernel}`;
  if (running > 0 || !endsAt) return "at work";
  return `idle, ends in ${formatDuration(Math.max(0, endsAt - Date.now()))}`;
}

const noneKept = (): string => `No cluster is kept alive in ${displayPath(currentEngine().settings.dir)}.`;

function list({ json }: { json?: boolean }): void {
  const clusters = keptClusters(currentEngine().settings.dir);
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
  const names = keptClusters(currentEngine().settings.dir).map((each) => each.name);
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
