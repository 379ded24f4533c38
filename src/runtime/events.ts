import { Emitter } from "../support/emitter";
import type { Failure, Owner, Task } from "./task";

/** A visible task changed its state, or a lazy one was made. */
export const stateChanges = new Emitter<[task: Task]>();

export const progressReports = new Emitter<[task: Task]>();

/** An attempt ended, whether or not another follows. */
export const attemptEnds = new Emitter<[task: Task, failure?: { error: unknown }]>();

export const newFailures = new Emitter<[failure: Failure]>();

export interface Output {
  owner: Owner;
  /** `name#id` */
  source: string;
  stream: "stdout" | "stderr";
  text: string;
}

/** What workers print. */
export const outputs = new Emitter<[output: Output]>();

/** `shutdown()` has stopped every task and is about to forget the settings. */
export const shutdowns = new Emitter<[]>();
