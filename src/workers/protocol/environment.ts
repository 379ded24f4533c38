import type { SharedValue } from "../../codec";
import {
  assignEnv,
  currentEnv,
  differences,
  type EnvVars,
  INITIAL_ENV,
  realEnv,
} from "../../support/env-vars";
import { ownLocale } from "../../support/locale";

export interface ShippedSerializer<Part = SharedValue> {
  /** Set if it goes by a class, and not by a test. */
  readonly className?: string;
  /** The class or test, `pack` and `unpack`. */
  readonly parts: Part[];
}

/** What a direct call would have found around it. Calls share one for as long as nothing in it changes. */
export interface TaskEnvironment<Setup = SharedValue> {
  readonly id: number;
  cwd: string;
  readonly env: EnvVars;
  /** What `process.argv` has after the script. */
  readonly args: string[];
  /** The kernel's, for `Intl`. */
  readonly locale: string;
  /** `env` holds only what is to differ from the worker's own. */
  readonly isPartial?: boolean;
  /** The functions that were given to `setup`, and the settings that were recorded, in order. */
  readonly setups: Setup[];
  /** Names them in order: a worker may take the call if what it has run is a prefix of this. */
  readonly setupIds: string;
  readonly serializers: ShippedSerializer<Setup>[];
}

/** What a call's code may touch besides its values, as bits. */
export const REACH = {
  /** Packages and child processes: code that may crash, hang or leave something running where a thread cannot be ended. */
  process: 1,
  variables: 2,
  folder: 4,
  timeZone: 8,
  /** Code of a package, whose use of files and settings cannot be seen in full. */
  packages: 16,
};

/** A thread has the folder, the time zone and the locale of its process, and takes that down with it. */
export function needsProcess({ cwd, env, isPartial, locale }: TaskEnvironment, reach: number): boolean {
  const zone = INITIAL_ENV.TZ;
  return (
    (reach & REACH.process) !== 0 ||
    locale !== ownLocale() ||
    (env.TZ !== zone && (!isPartial || "TZ" in env)) ||
    ((reach & REACH.timeZone) !== 0 && realEnv().TZ !== zone) ||
    ((reach & REACH.folder) !== 0 && cwd !== process.cwd())
  );
}

/** Does some work in the kernel with the folder and variables of its call, which may have been made a while ago. */
export function inEnvironment<T>({ cwd, env }: TaskEnvironment, work: () => T): T {
  const [cwdBefore, envBefore] = [process.cwd(), currentEnv()];
  if (cwd === cwdBefore && env === envBefore) return work();
  const changes = differences(envBefore, env);
  if (cwd !== cwdBefore) process.chdir(cwd);
  assignEnv(changes);
  try {
    return work();
  } finally {
    // What the work itself has changed stays, as after a direct call.
    if (cwd !== cwdBefore && process.cwd() === cwd) process.chdir(cwdBefore);
    for (const name of Object.keys(changes))
      if (realEnv()[name] === changes[name]) assignEnv({ [name]: envBefore[name] });
  }
}
