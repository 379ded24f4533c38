// It imports nothing that loads `support/paths`, which takes the working folder for the project's.
import fs from "node:fs";
import os from "node:os";
import { hideHugePages } from "../../support/system/huge-pages";
import { CORES_VARIABLE, type PilotSettings } from "../queues/messages";

/** Most schedulers do not keep a job to its cores, so its script says how many it was given. */
function coresGiven(): number | undefined {
  const given = Number(process.env[CORES_VARIABLE]);
  delete process.env[CORES_VARIABLE];
  return given >= 1 ? Math.min(given, os.availableParallelism()) : undefined;
}

/** Moves to the folder that tasks run in, and only then loads the rest, which resolves packages from there. */
export function runPilot(settings: PilotSettings): void {
  require("../../support/no-debugger");
  const { projectDir, workingDir, cores = coresGiven() } = settings;
  const ownFolder = workingDir.replace(/^~(?=\/|$)|^(?!\/)/, `${os.homedir()}/`);
  const folder = fs.existsSync(projectDir) ? projectDir : ownFolder;
  try {
    fs.mkdirSync(folder, { recursive: true });
    process.chdir(folder);
  } catch (error) {
    console.error(`tslab-flow pilot: staying in ${process.cwd()}: ${error}`);
  }
  process.env.TSLAB_FLOW_HOME = process.cwd();
  hideHugePages();
  process.title = "tslab-flow worker";
  new (require("./pilot") as typeof import("./pilot")).Pilot({ ...settings, cores, workingDir: ownFolder });
}
