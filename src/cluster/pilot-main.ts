import fs from "node:fs";
import os from "node:os";
import { hideHugePages } from "../support/huge-pages";
import type { PilotSettings } from "./messages";

/** Moves to the folder that tasks run in, and only then loads the rest, which resolves packages from there. */
export function runPilot(settings: PilotSettings): void {
  const { home, workingDir } = settings;
  const ownFolder = workingDir?.replace(/^~(?=\/|$)|^(?!\/)/, `${os.homedir()}/`);
  const folder = fs.existsSync(home) ? home : ownFolder;
  try {
    if (folder) fs.mkdirSync(folder, { recursive: true });
    if (folder) process.chdir(folder);
  } catch (error) {
    console.error(`tslab-flow pilot: staying in ${process.cwd()}: ${error}`);
  }
  process.env.TSLAB_FLOW_HOME = process.cwd();
  hideHugePages();
  process.title = "tslab-flow worker";
  new (require("./pilot") as typeof import("./pilot")).Pilot({ ...settings, workingDir: ownFolder });
}
