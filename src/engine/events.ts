import { Emitter } from "../support/emitter";
import type { Shown } from "../workers";
import type { Owner, Task } from "./tasks/task";

export interface Output {
  owner: Owner;
  /** `name#id` */
  source: string;
  stream: "stdout" | "stderr";
  text: string;
}

export interface Displayed extends Pick<Output, "owner" | "source"> {
  shown: Shown;
}

export class EngineEvents {
  /** A visible task changed its state, or a lazy one was made. */
  readonly stateChanged = new Emitter<[task: Task]>();
  readonly progressed = new Emitter<[task: Task]>();
  /** An attempt ended, whether or not another follows. */
  readonly attemptEnded = new Emitter<[task: Task, failure?: { error: unknown }]>();
  /** What workers print. */
  readonly printed = new Emitter<[output: Output]>();
  /** What tasks give to `tslab.display`. */
  readonly displayed = new Emitter<[displayed: Displayed]>();
  /** Nothing is under way any more. */
  readonly idle = new Emitter<[]>();
  /** Every task has been stopped, and the engine is about to close its stores. */
  readonly closing = new Emitter<[]>();
}
