import type { EngineEvents } from "./events";
import type { FailureTracker } from "./failures/tracker";
import type { Registry } from "./registry";
import type { RunLogs } from "./run-log";
import type { Configuration } from "./settings";

/** The parts of an engine that keep account of its tasks. */
export interface EngineParts {
  readonly settings: Configuration;
  readonly events: EngineEvents;
  readonly tasks: Registry;
  readonly runs: RunLogs;
  readonly failures: FailureTracker;
}
