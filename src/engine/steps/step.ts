import type { FileRecord } from "../../cache";
import type { Packed } from "../../codec";
import type { Later } from "../../support/later";
import type { Observations } from "../../workers";
import type { Children } from "../attempts/children";

/** An attempt that has given a result. */
export interface Completion {
  readonly result: Packed;
  readonly ms: number;
  readonly seen?: Observations;
  /** The tasks that a join app called. */
  readonly children?: Children;
  /** Set by the step that can vouch for them. */
  filesUsed?: FileRecord[];
}

/** One concern around a task's attempts. An execution calls each hook of its steps in their order. */
export interface Step {
  /** Before the first attempt. It may end the execution, so that there is none. */
  prepare(): Later;
  /** `begin` starts an attempt. */
  aroundAttempt(begin: () => void): void;
  /** Throws if the attempt must count as failed after all. */
  check?(completion: Completion): void;
  /** After each attempt that failed or was stopped. `halting` resolves when its worker is gone. */
  undo?(halting: Later): Later;
  /** After the attempt that succeeded. */
  complete(completion: Completion): Later;
  /** However the execution ends. */
  end?(): void;
}
