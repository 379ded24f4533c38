import type { Command } from "commander";
import { keptClusters, KeptFolder } from "../cluster";
import { ConfigError } from "../support/errors";
import { displayPath } from "../support/paths";
import { formatDuration } from "../views/format";
import type { KeptCluster } from "../views/model";
import { inFolder, storeDir } from "./folder";
import { printJson, printTable } from "./table";

export function stateOf({ kernel, running, endsAt }: KeptCluster): string {
  if (kernel) return `in use by process ${kernel}`;
  if (running > 0 || !endsAt) return "at work";
  return `idle, ends in ${formatDuration(Math.max(0, endsAt - Date.now()))}`;
}

const noneKept = (): string => `No cluster is kept alive in ${displayPath(storeDir())}.`;

function list({ json }: { json?: boolean }): void {
  const clusters = keptClusters(storeDir());
  if (json) return printJson(clusters);
  if (clusters.length === 0) return console.log(noneKept());
  const rows = clusters.map((each) => {
    const { name, provider, host, blocks, running, finished } = each;
    return [name, provider, host, blocks.length, running, finished, stateOf(each)];
  });
  printTable(["Name", "Provider", "Kept on", "Blocks", "Running", "Results", "State"], rows);
}

async function stop(name: string): Promise<void> {
  const names = keptClusters(storeDir()).map((each) => each.name);
  const others = names.length > 0 ? `There are: ${names.join(", ")}.` : noneKept();
  if (!names.includes(name)) throw new ConfigError(`There is no cluster "${name}". ${others}`);
  await KeptFolder.of(storeDir(), name).stop();
  console.log(`Stopped ${name}.`);
}

export function addClusterCommands(program: Command): void {
  const clusters = inFolder(program.command("clusters"))
    .description("list the clusters that are kept alive from this folder")
    .option("--json", "print JSON")
    .action(list);
  inFolder(clusters.command("stop <name>"))
    .description("end a cluster, its blocks and its tasks")
    .action(stop);
}
