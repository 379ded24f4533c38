import os from "node:os";
import { isMainThread } from "node:worker_threads";
import type { AnyFunction } from "../capture/closure";
import { preloadImports } from "../capture/imports";
import { unpackValue } from "../codec/result";
import {
  assignEnvironment,
  currentEnvironment,
  differences,
  type Environment,
  INITIAL_ENVIRONMENT,
} from "../support/environment";
import { jobContext } from "./context";
import { enterApp } from "./perform";
import { watchFileSystem } from "./watch-files";
import { REACH, type World } from "./world";

const OWN_VARIABLES = Object.fromEntries(
  Object.entries(INITIAL_ENVIRONMENT).filter(([name]) => /^TSLAB_FLOW_(WORKER_|HOME)/.test(name)),
);

// A worker keeps the devices that it began with, since CUDA reads the variable only once.
if ("TSLAB_FLOW_WORKER_DEVICES" in OWN_VARIABLES)
  OWN_VARIABLES.CUDA_VISIBLE_DEVICES = OWN_VARIABLES.TSLAB_FLOW_WORKER_DEVICES;

let entered: { world: World; env: Environment } | undefined;
/** A job since then may have assigned to a variable. */
let mayHaveChanged = false;
let setupsDone = 0;

/** A thread shares its folder with the kernel, which may move on in the middle of a task. */
export function keepThreadInItsWorld(): void {
  const [{ cwd }, { homedir }] = [process, os];
  process.cwd = () => jobContext.getStore()?.cwd ?? cwd();
  os.homedir = () => process.env.HOME || homedir();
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

/** Runs the setups that this worker has not yet run. One that fails is tried again before the next task. */
export function runSetups({ setups }: World): Promise<void> | undefined {
  if (setupsDone >= setups.length) return undefined;
  return (async () => {
    for (; setupsDone < setups.length; setupsDone++) {
      const { packed } = setups[setupsDone];
      await preloadImports(packed.imports);
      await enterApp([unpackValue(packed) as AnyFunction, undefined, []]);
    }
  })();
}
