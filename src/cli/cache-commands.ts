import { type Command, InvalidArgumentError } from "commander";
import { cache, currentEngine } from "../api";
import type { PruneLimits, Usage } from "../cache";
import { formatTime } from "../monitoring";
import { ConfigError } from "../support/errors";
import { displayPath } from "../support/paths";
import { formatBytes, formatCount, formatDuration, plural } from "../views/format";
import { inFolder } from "./folder";
import { printJson, printTable } from "./table";

const SIZES = {
  "": 1,
  b: 1,
  k: 1e3,
  kb: 1e3,
  m: 1e6,
  mb: 1e6,
  g: 1e9,
  gb: 1e9,
  tb: 1e12,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
};
const AGES = { s: 1000, m: 60_000, min: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };

function quantity(units: Record<string, number>, examples: string): (text: string) => number {
  return (text) => {
    const [, amount, unit] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
    if (amount === undefined || !Object.hasOwn(units, unit))
      throw new InvalidArgumentError(`Write it as ${examples}.`);
    return Number(amount) * units[unit];
  };
}

const describe = ({ entries, bytes }: Usage): string => `${plural(entries, "result")}, ${formatBytes(bytes)}`;

export function addCacheCommands(parent: Command): void {
  const group = parent.command("cache").description("look at or shrink the store of cached results");
  inFolder(group.command("stats"))
    .description("show how much each app has stored")
    .option("--json", "print JSON")
    .action(({ json }: { json?: boolean }) => {
      const { dir, entries, bytes, apps } = cache.stats();
      if (json) return printJson({ dir, entries, bytes, apps });
      console.log(`${displayPath(dir)}: ${describe({ entries, bytes })}`);
      const rows = apps.map((app) => [app.name, formatCount(app.entries), formatBytes(app.bytes)]);
      if (entries > 0) printTable(["App", "Results", "Size"], rows);
    });
  inFolder(group.command("list [app]"))
    .description("list the results, most recently used first")
    .option("--json", "print JSON")
    .action((app: string | undefined, { json }: { json?: boolean }) => {
      const entries = currentEngine()
        .stores.cache.list()
        .filter((entry) => entry.app === (app ?? entry.app));
      if (json) return printJson(entries);
      const rows = entries.map(({ key, app: name, bytes, ms, usedAt }) => [
        key.slice(0, 12),
        name,
        formatBytes(bytes),
        formatDuration(ms),
        formatTime(usedAt),
      ]);
      printTable(["Key", "App", "Size", "Took", "Last used"], rows);
    });
  inFolder(group.command("clear [app]"))
    .description("remove the results of one app, or of all")
    .action((app?: string) => console.log(`Removed ${describe(cache.clear(app))}.`));
  inFolder(group.command("prune"))
    .description("remove the results that were used longest ago")
    .option(
      "--max-bytes <size>",
      "keep at most this much, such as 500MB",
      quantity(SIZES, "1000, 500MB or 2GB"),
    )
    .option("--max-entries <count>", "keep at most this many", quantity({ "": 1 }, "a number"))
    .option(
      "--max-age <age>",
      "keep those used within this time, such as 30d",
      quantity(AGES, "90s, 15min, 12h or 30d"),
    )
    .action(({ maxBytes, maxEntries, maxAge }: PruneLimits) => {
      if ((maxBytes ?? maxEntries ?? maxAge) === undefined)
        throw new ConfigError("Say what to keep: --max-bytes, --max-entries or --max-age.");
      console.log(`Removed ${describe(cache.prune({ maxBytes, maxEntries, maxAge }))}.`);
    });
}
