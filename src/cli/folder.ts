import type { Command } from "commander";
import { configure, currentEngine } from "../api";

/** The library's folder, which holds the cache, the history and the notes of kept clusters. */
export const storeDir = (): string => currentEngine().settings.dir;

/** Lets a command be told another. */
export function inFolder(command: Command): Command {
  return command
    .option("--dir <folder>", "the library's folder (default: TSLAB_FLOW_DIR, else .tslab-flow)")
    .hook("preAction", () => {
      const { dir } = command.opts<{ dir?: string }>();
      if (dir) configure({ dir });
    });
}
