import { setBlobWriter, useSerializers } from "../codec";
import { Engine, launch, type Settings } from "../engine";
import { useVariableKeys } from "../io";
import { ConfigError } from "../support/errors";
import { forgetWarnings, openLog } from "../support/log";
import { isWorker } from "../support/role";
import { jobContext } from "../workers";

let engine = new Engine(launch);
const followers: ((engine: Engine) => void)[] = [];
// A worker may load the library too, for an app that imports it.
if (!isWorker()) {
  setBlobWriter((parts, source) => engine.values.keep(parts, source));
  useVariableKeys(() => engine.stores.variableKeys);
  useSerializers(() => engine.environments.serializers);
}

/** The engine that the library's functions use. */
export const currentEngine = (): Engine => engine;

/** Calls `follow` with the current engine, and with each that takes its place. */
export function onEveryEngine(follow: (engine: Engine) => void): void {
  followers.push(follow);
  follow(engine);
}

/**
 * Changes the settings that it names, and no others; `undefined` gives one its default again.
 * Executors that are described as before go on running, so the cell can be run again at no cost.
 */
export function configure(settings: Settings): void {
  engine.configure(settings);
}

function refuseInsideApp(caller: string, rest: string): void {
  const job = jobContext.getStore();
  if (job) throw new ConfigError(`${caller} was called inside "${job.name}"${rest}`);
}

/** For what is registered for every later task. */
export const requireCell = (caller: string): void =>
  refuseInsideApp(caller, ". Call it in a cell, before the tasks that need it.");

const WOULD_WAIT = ", and would wait for it for ever. Await the futures that you need instead.";

/** Waits until no task is under way. It does not throw for failed ones, and does not start lazy ones. */
export async function waitAll(): Promise<void> {
  refuseInsideApp("waitAll()", WOULD_WAIT);
  await engine.waitAll();
}

/** Cancels what is under way, releases workers, machines and files, and returns to the default settings. */
export async function shutdown(): Promise<void> {
  refuseInsideApp("shutdown()", WOULD_WAIT);
  const closed = engine.close();
  const { setups } = engine.environments;
  engine = new Engine(launch, engine);
  // Packages are as they have been set.
  for (const setup of setups) if (setup.text) engine.environments.add(setup);
  forgetWarnings();
  for (const follow of followers) follow(engine);
  await closed;
  if (engine.settings.system.log === undefined) openLog(undefined);
}
