// Hears Stop while the kernel's own thread is busy, and ends the code that keeps it so.
import { Session } from "node:inspector";
import vm from "node:vm";
import { parentPort, workerData } from "node:worker_threads";
import { waitForEvent } from "../../support/system/windows";

/** Places in the shared memory: the signals that were heard, those that the kernel has taken, and its verdict on the running code. */
export const [HEARD, TAKEN, VERDICT] = [0, 1, 2];
export const [UNDECIDED, SPARE, END] = [0, 1, 2];
/** The global function by which the kernel is asked for that verdict. */
export const JUDGE = "tslab-flow.stop";

/** Code that yields sooner than this is stopped with no force. */
const PATIENCE_MS = 15;
/** A question that follows the order to end too closely is ended in place of the code, and gets no answer. */
const ANSWER_MS = 300;
/** The process cannot end while this thread waits in native code. */
const EVENT_MS = 200;

function pursue(shared: Int32Array): void {
  let session: Session | undefined;
  try {
    for (let taken, pause = PATIENCE_MS; (taken = Atomics.load(shared, TAKEN)) < shared[HEARD];) {
      if (Atomics.wait(shared, TAKEN, taken, pause) !== "timed-out") continue;
      if (!session) (session = new Session()).connectToMainThread();
      // The inspector runs this on top of whatever is running.
      if (Atomics.load(shared, VERDICT) === UNDECIDED)
        session.post("Runtime.evaluate", { expression: `globalThis[Symbol.for("${JUDGE}")]()` });
      if (Atomics.wait(shared, VERDICT, UNDECIDED, ANSWER_MS) === "timed-out") continue;
      const ends = Atomics.load(shared, VERDICT) === END;
      if (ends) session.post("Runtime.terminateExecution");
      Atomics.store(shared, VERDICT, UNDECIDED);
      Atomics.notify(shared, VERDICT);
      pause = ends ? ANSWER_MS : PATIENCE_MS;
    }
  } finally {
    session?.disconnect();
  }
}

function hear(shared: Int32Array): void {
  Atomics.add(shared, HEARD, 1);
  parentPort!.postMessage(null);
}

/** Only the main thread gets signals as events. But a script with `breakOnSigint` is ended by one in any thread. */
function untilSignal(shared: Int32Array, work: () => void): void {
  try {
    vm.runInNewContext("work()", { work }, { breakOnSigint: true });
  } catch {
    hear(shared);
  }
}

/** On Windows, Jupyter sets an event in the place of a signal. */
function wait(shared: Int32Array, event: number | undefined): void {
  const isSet = event === undefined ? undefined : waitForEvent(event, EVENT_MS);
  if (isSet) hear(shared);
  else if (isSet === undefined) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
}

if (require.main === module) {
  const { shared, event } = workerData as { shared: Int32Array; event?: number };
  // The outer script is for the moments between two inner ones, when a signal would end the process.
  for (;;)
    untilSignal(shared, () => {
      for (;;)
        untilSignal(shared, () => {
          for (; ; wait(shared, event)) pursue(shared);
        });
    });
}
