import path from "node:path";
import type { CheckpointMode } from "../cache";
import { defaultMemory } from "../codec";
import { realEnv } from "../support/env-vars";
import { PROJECT_DIR } from "../support/paths";
import type { Executor } from "../workers";
import type { DefaultOptions, ShellOptions } from "./tasks/options";

export interface SystemSettings {
  /** Executors by label. The first is the default. `"inline"` and `"threads"` are always there. */
  executors?: Record<string, Executor>;
  /** The folder of the cache, the history and staged files. Default: `TSLAB_FLOW_DIR`, else `.tslab-flow`. */
  dir?: string;
  /** `false` turns the cache off for every app. */
  caching?: boolean;
  /** When cached results are written to disk. Default: `"task"`. */
  checkpoint?: CheckpointMode;
  /** Other folders whose cached results may be reused. They are never written to. */
  checkpoints?: string[];
  /** Bytes of cached results to keep. Default: 256 MB in memory, 10 GB on disk. */
  cacheLimits?: { memory?: number; disk?: number };
  /** Bytes of large results to hold in memory. More go to disk. Default: a 32nd of what the machine or its cgroup allows. */
  memory?: number;
  /** What a cell that submits tasks shows. Default: `"graph"`. */
  display?: "graph" | "progress" | "none";
  /** Whether a sequence throws an `EvaluationError` (`"wrap"`, the default) or the original error. */
  evaluationErrors?: "wrap" | "passthrough";
  /** When a task fails, cancel the other tasks of its cell or script. */
  failFast?: boolean;
  /** `false` records nothing. By default the last 100 runs are kept, with up to 100,000 tasks in all. */
  history?: boolean | { runs?: number; tasks?: number };
  /** Where the library's own log goes: a file, a stream, or `true` for standard error. Default: nowhere. */
  log?: boolean | string | { write(line: string): unknown };
}

/** What `configure` takes: settings of the system, and default options for apps. */
export interface Settings extends SystemSettings, DefaultOptions, ShellOptions {}

/** What `configure` has been told. Each change makes new objects, so what is derived from one can be kept. */
export class Configuration {
  system: SystemSettings = {};
  defaults: DefaultOptions & ShellOptions = {};
  private usualMemory?: number;

  /** The library's folder. */
  get dir(): string {
    return this.system.dir ?? path.resolve(PROJECT_DIR, realEnv().TSLAB_FLOW_DIR || ".tslab-flow");
  }

  get memory(): number {
    return this.system.memory ?? (this.usualMemory ??= defaultMemory());
  }

  isCached({ cache }: DefaultOptions): boolean {
    return cache === true && this.system.caching !== false;
  }
}
