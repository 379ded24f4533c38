import Denque from "denque";
import { currentEngine } from "../api";
import type { Task } from "../engine";
import { now } from "../support/clock";
import { Emitter } from "../support/emitter";
import { soon } from "../support/later";
import { requireFunction } from "../support/validate";
import type { Origin, TaskState } from "../views/model";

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
  const time = now();
  const event = { type, id, name, state, time, inputs, attempt, origin, worker, progress, error };
  // Listeners may call apps or cancel tasks, which must not happen in the middle of a change of state.
  soon(() => emitter.emit(Object.freeze(event)));
}

/** Events are made only while someone listens. */
export function publishEvents({ events: { stateChanged, progressed } } = currentEngine()): void {
  for (const stop of stopPublishing.splice(0)) stop();
  if (!emitter.isHeard) return;
  stopPublishing = [
    stateChanged.subscribe((task) => publish("state", task)),
    progressed.subscribe((task) => publish("progress", task)),
  ];
}

/** What happens to every task: `events.subscribe(listener)`, or `for await (const event of events)`. */
export const events: TaskEvents = {
  subscribe(listener) {
    requireFunction(listener, "events.subscribe()");
    const unsubscribe = emitter.subscribe((event) => listener(event));
    publishEvents();
    return () => (unsubscribe(), publishEvents());
  },

  async *[Symbol.asyncIterator]() {
    const buffered = new Denque<TaskEvent>([], { capacity: MOST_BUFFERED });
    let wake: (() => void) | undefined;
    const unsubscribe = events.subscribe((event) => {
      buffered.push(event);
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
