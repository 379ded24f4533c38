import os from "node:os";
import { isMainThread } from "node:worker_threads";
import {
  assignEnvironment,
  currentEnvironment,
  differences,
  type Environment,
  INITIAL_ENVIRONMENT,
  realEnvironment,
} from "../../support/environment";
import { REACH, type World } from "../protocol/world";
import { watchFileSystem } from "../reads/watch-files";
import { jobContext } from "./context";

const OWN_VARIABLES = Object.fromEntries(
  Object.entries(INITIAL_ENVIRONMENT).filter(([name]) => /^TSLAB_FLOW_(WORKER_|HOME)/.test(name)),
);

// A worker keeps the devices that it began with, since CUDA reads the variable only once.
if ("TSLAB_FLOW_WORKER_DEVICES" in OWN_VARIABLES)
  OWN_VARIABLES.CUDA_VISIBLE_DEVICES = OWN_VARIABLES.TSLAB_FLOW_WORKER_DEVICES;

let entered: { world: World; env: Environment } | undefined;
/** A job since then may have assigned to a variable. */
let mayHaveChanged = false;

/** A thread shares its folder with the kernel, which may move on in the middle of a task. */
export function keepThreadInItsWorld(): void {
  const [{ cwd }, { homedir }] = [process, os];
  process.cwd = () => jobContext.getStore()?.cwd ?? cwd();
  os.homedir = () => realEnvironment().HOME || homedir();
  watchFileSystem(cwd);
}

/** Gives a worker the folder and variables of a call, and none that an earlier task left. Returns the variables. */
export function enterWorld(world: World, reach: number): Environment {
  if (isMainThread && reach & REACH.folder && world.cwd !== process.cwd()) process.chdir(world.cwd);
  if (entered?.world !== world || (mayHaveChanged && currentEnvironment() !== entered.env)) {
    const wanted = { ...(world.isPartial && INITIAL_ENVIRONMENT), ...world.env, ...OWN_VARIABLES };
    assignEnvironment(differences(currentEnvironment(), wanted));
    process.argv.splice(2, Infinity, ...world.args);
    entered = { world, env: currentEnvironment() };
  }
  mayHaveChanged = (reach & REACH.environment) !== 0;
  return entered.env;
}
