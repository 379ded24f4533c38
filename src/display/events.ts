import type { Origin, TaskState } from "../model/task-info";
import { progressReports, stateChanges } from "../runtime/events";
import { type Task } from "../runtime/task";
import { now } from "../support/clock";
import { Emitter } from "../support/emitter";
import { Queue } from "../support/queue";
import { requireFunction } from "../support/validate";

/** A task has entered a state, or has reported progress. */
export interface TaskEvent {
  type: "state" | "progress";
  id: number;
  name: string;
  state: TaskState;
  /** Milliseconds since 1970. */
  time: number;
  /** The ids of the tasks whose results it takes. */
  inputs: number[];
  attempt: number;
  origin?: Origin;
  worker?: string;
  progress?: { done: number; total?: number };
  /** The name and message of what it threw. */
  error?: string;
}

export interface TaskEvents extends AsyncIterable<TaskEvent> {
  /** Calls `listener` with every event from now on, in order. Returns the function that ends the subscription. */
  subscribe(listener: (event: TaskEvent) => void): () => void;
}

/** A loop that falls this far behind loses its oldest events. */
const MOST_BUFFERED = 100_000;

const emitter = new Emitter<[TaskEvent]>();
let stopPublishing: (() => void)[] = [];

function publish(type: TaskEvent["type"], { info }: Task): void {
  const { id, name, state, attempt, origin, worker, progress, error } = info;
  const inputs = info.inputs.map((input) => input.id);
  const event = Object.freeze({
    type,
    id,
    name,
    state,
    time: now(),
    inputs,
    attempt,
    origin,
    worker,
    progress,
    error,
  });
  // Listeners may call apps or cancel tasks, which must not happen in the middle of a change of state.
  queueMicrotask(() => emitter.emit(event));
}

/** Events are made only while someone listens. */
function listen(listener: (event: TaskEvent) => void): () => void {
  if (!emitter.isHeard) {
    stopPublishing = [
      stateChanges.subscribe((task) => publish("state", task)),
      progressReports.subscribe((task) => publish("progress", task)),
    ];
  }
  const unsubscribe = emitter.subscribe((event) => listener(event));
  return () => {
    unsubscribe();
    if (!emitter.isHeard) for (const stop of stopPublishing) stop();
  };
}

/** What happens to every task: `events.subscribe(listener)`, or `for await (const event of events)`. */
export const events: TaskEvents = {
  subscribe(listener) {
    requireFunction(listener, "events.subscribe()");
    return listen(listener);
  },

  async *[Symbol.asyncIterator]() {
    const buffered = new Queue<TaskEvent>();
    let wake: (() => void) | undefined;
    const unsubscribe = listen((event) => {
      buffered.push(event);
      if (buffered.length > MOST_BUFFERED) buffered.shift();
      wake?.();
    });
    try {
      for (;;) {
        if (buffered.length === 0) await new Promise<void>((resolve) => (wake = resolve));
        yield buffered.shift()!;
      }
    } finally {
      unsubscribe();
    }
  },
};
