import os from "node:os";
import { isMainThread } from "node:worker_threads";
import {
  assignEnv,
  currentEnv,
  differences,
  type EnvVars,
  INITIAL_ENV,
  realEnv,
} from "../../support/env-vars";
import { IS_WINDOWS } from "../../support/system/windows";
import { REACH, type TaskEnvironment } from "../protocol/environment";
import { jobContext } from "./context";

const OWN_VARIABLES = Object.fromEntries(
  Object.entries(INITIAL_ENV).filter(([name]) => /^TSLAB_FLOW_(WORKER_|HOME)/.test(name)),
);

// A worker keeps the devices that it began with, since CUDA reads the variable only once.
if ("TSLAB_FLOW_WORKER_DEVICES" in OWN_VARIABLES)
  OWN_VARIABLES.CUDA_VISIBLE_DEVICES = OWN_VARIABLES.TSLAB_FLOW_WORKER_DEVICES;

/** A thread shares its folder with the kernel, which may move on in the middle of a task. Returns what gives the process's. */
export function separateThread(): () => string {
  const [{ cwd }, { homedir }] = [process, os];
  process.cwd = () => jobContext.getStore()?.cwd ?? cwd();
  os.homedir = () => realEnv()[IS_WINDOWS ? "USERPROFILE" : "HOME"] || homedir();
  return cwd;
}

/** Gives a worker the folder and variables of each call, and none that an earlier task left. */
export class WorkerEnvironment {
  private entered?: { environment: TaskEnvironment; env: EnvVars };
  /** A job since then may have assigned to a variable. */
  private mayHaveChanged = false;

  /** Returns the variables. */
  enter(environment: TaskEnvironment, reach: number): EnvVars {
    if (isMainThread && reach & REACH.folder && environment.cwd !== process.cwd())
      process.chdir(environment.cwd);
    if (
      this.entered?.environment !== environment ||
      (this.mayHaveChanged && currentEnv() !== this.entered.env)
    ) {
      const wanted = { ...(environment.isPartial && INITIAL_ENV), ...environment.env, ...OWN_VARIABLES };
      assignEnv(differences(currentEnv(), wanted));
      process.argv.splice(2, Infinity, ...environment.args);
      this.entered = { environment, env: currentEnv() };
    }
    this.mayHaveChanged = (reach & REACH.variables) !== 0;
    return this.entered.env;
  }
}
