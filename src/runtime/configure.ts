import { existsSync } from "node:fs";
import path from "node:path";
import { databaseIn } from "../cache/database";
import { Executor } from "../executors/executor";
import { ConfigError } from "../support/errors";
import { forgetWarnings, openLog } from "../support/log";
import { messageOf } from "../support/text";
import { optionChecker, type Schemas, type V } from "../support/validate";
import { jobContext } from "../worker/context";
import { shutdowns } from "./events";
import { closeExecutors, setExecutors } from "./executors";
import { cancelAll } from "./failures";
import { defaultOptionSchemas, shellOptionSchemas } from "./options";
import { forgetTasks, underWay } from "./registry";
import { idle } from "./scheduler";
import { configured, type Settings, type SystemSettings } from "./settings";
import { closeStore, flushAfterTasks } from "./store";

function systemSchemas(is: Schemas, v: V): Record<keyof SystemSettings, ReturnType<V["custom"]> | object> {
  const bytes = v.optional(
    is.number("a number of bytes", (value) => value >= 0 && value <= Number.MAX_SAFE_INTEGER),
  );
  const objectOr = (object: object, other: object) =>
    v.lazy((value) => (typeof value === "object" ? object : other) as never);
  return {
    executors: v.pipe(
      v.custom<object>(
        (value) => value?.constructor === Object && Object.keys(value).length > 0,
        "an object with at least one executor, such as { local: threads() }",
      ),
      v.record(v.string(), v.instance(Executor, "an executor, such as threads()")) as never,
    ),
    dir: is.text,
    caching: is.flag,
    checkpoint: objectOr(
      v.strictObject({ every: is.milliseconds(1) }, "a mode or { every }"),
      is.oneOf("task", "periodic", "exit", "manual", "off"),
    ),
    checkpoints: v.array(is.text, "an array of folders"),
    cacheLimits: v.strictObject({ memory: bytes, disk: bytes }, "{ memory, disk }"),
    display: is.oneOf("graph", "progress", "none"),
    evaluationErrors: is.oneOf("wrap", "passthrough"),
    failFast: is.flag,
    history: objectOr(
      v.strictObject(
        { runs: v.optional(is.count(1)), tasks: v.optional(is.count(1)) },
        "true, false or { runs, tasks }",
      ),
      is.flag,
    ),
    log: v.custom(
      (value) =>
        typeof value === "boolean" ||
        (typeof value === "string" && value !== "") ||
        typeof (value as { write?: unknown })?.write === "function",
      "a path, a stream, true or false",
    ),
  };
}

const SYSTEM_KEYS = new Set<string>([
  ...["executors", "dir", "caching", "checkpoint", "checkpoints", "cacheLimits"],
  ...["display", "evaluationErrors", "failFast", "history", "log"],
]);

const checkSettings = optionChecker(
  (is, v) =>
    ({ ...defaultOptionSchemas(is, v), ...shellOptionSchemas(is, v), ...systemSchemas(is, v) }) as never,
);

/** The folder of another store, given itself or the folder of its notebook. */
function storeFolder(folder: string): string {
  const found = [folder, path.join(folder, ".tslab-flow")].find((dir) => existsSync(databaseIn(dir)));
  if (found) return path.resolve(found);
  throw new ConfigError(
    `configure(): "checkpoints" names ${folder}, which holds no cache. Give a folder that was used as \`dir\`.`,
  );
}

function applyLog(log: Settings["log"]): void {
  try {
    openLog(log === true ? { write: (line) => process.stderr.write(line) } : log || undefined);
  } catch (error) {
    throw new ConfigError(`configure(): "log" cannot be opened: ${messageOf(error)}`);
  }
}

/**
 * Changes the settings that it names, and no others; `undefined` gives one its default again.
 * Executors that are described as before go on running, so the cell can be run again at no cost.
 */
export function configure(settings: Settings): void {
  checkSettings(settings, "configure()");
  const changes = { ...settings };
  if (changes.dir) changes.dir = path.resolve(changes.dir);
  if (changes.checkpoints) changes.checkpoints = changes.checkpoints.map(storeFolder);
  if ("log" in changes && changes.log !== configured.system.log) applyLog(changes.log);
  if ("executors" in changes) setExecutors(changes.executors);
  const part = (isSystem: boolean): object =>
    Object.fromEntries(Object.entries(changes).filter(([key]) => SYSTEM_KEYS.has(key) === isSystem));
  configured.system = { ...configured.system, ...part(true) };
  configured.defaults = { ...configured.defaults, ...part(false) };
}

function requireOutsideApp(caller: string): void {
  const job = jobContext.getStore();
  if (job)
    throw new ConfigError(
      `${caller} was called inside "${job.name}", and would wait for it for ever. Await the futures that you need instead.`,
    );
}

/** Waits until no task is under way. It does not throw for failed ones, and does not start lazy ones. */
export async function waitAll(): Promise<void> {
  requireOutsideApp("waitAll()");
  // Code that awaited the last task gets a turn, and may submit more.
  do {
    if (underWay.size > 0) {
      await new Promise<void>((resolve) => {
        const unsubscribe = idle.subscribe(() => (unsubscribe(), resolve()));
      });
    }
    await new Promise(setImmediate);
  } while (underWay.size > 0);
  flushAfterTasks();
}

/** Cancels what is under way, releases workers, machines and files, and returns to the default settings. */
export async function shutdown(): Promise<void> {
  requireOutsideApp("shutdown()");
  cancelAll(underWay.values(), "shutdown() was called");
  shutdowns.emit();
  closeStore();
  forgetTasks();
  forgetWarnings();
  configured.system = {};
  configured.defaults = {};
  await closeExecutors();
  if (configured.system.log === undefined) openLog(undefined);
}
