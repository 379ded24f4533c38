import { handlesIn, type Packed, thrownBy } from "../../codec";
import type { Job, KernelAttempt } from "../../workers";

/** What is kept of an attempt to run its job again. */
export type TaskFacts = Pick<KernelAttempt, "id" | "name" | "environment" | "reach" | "priority">;

function refuse(): never {
  throw new Error("Only its cluster can run a job again.");
}

/** An attempt at the job of a task that has ended. Only the cluster knows of it. */
export function rerunOf(
  task: TaskFacts,
  job: Job,
  resolve: (result: Packed) => void,
  reject: (error: unknown) => void,
): KernelAttempt {
  return {
    ...task,
    // Others are waiting for it, and it belongs to no stage that could be held back.
    depth: Infinity,
    isQueued: false,
    mayBeStored: false,
    notesReads: false,
    job: () => job,
    files: () => [],
    inputs: () => handlesIn(job.call),
    withCall: refuse,
    demands: job.head.demands,
    resources: job.head.resources,
    displaced: () => reject(new Error("its worker was lost")),
    ended: refuse,
    enqueue: refuse,
    started() {},
    requeued() {},
    answered: ({ type, value }) => (type === "done" ? resolve(value) : reject(thrownBy(value))),
    failed: reject,
  };
}
