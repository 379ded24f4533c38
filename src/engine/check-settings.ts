import { existsSync } from "node:fs";
import path from "node:path";
import { databaseIn } from "../cache";
import { ConfigError } from "../support/errors";
import { optionChecker, type Schemas, type V } from "../support/validate";
import { Executor } from "../workers";
import type { Configuration, Settings, SystemSettings } from "./settings";
import { defaultOptionSchemas, shellOptionSchemas } from "./tasks/options";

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
    memory: bytes,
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
  ...["executors", "dir", "caching", "checkpoint", "checkpoints", "cacheLimits", "memory"],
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

/** Checks what `configure` was given, resolves its folders, and parts the system's settings from defaults for apps. */
export function readSettings(settings: Settings): Pick<Configuration, "system" | "defaults"> {
  checkSettings(settings, "configure()");
  const changes = { ...settings };
  if (changes.dir) changes.dir = path.resolve(changes.dir);
  if (changes.checkpoints) changes.checkpoints = changes.checkpoints.map(storeFolder);
  const part = (isSystem: boolean): object =>
    Object.fromEntries(Object.entries(changes).filter(([key]) => SYSTEM_KEYS.has(key) === isSystem));
  return { system: part(true), defaults: part(false) };
}
