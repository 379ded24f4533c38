// Hears Stop while the kernel's own thread is busy, and ends the code that keeps it so.
import { Session } from "node:inspector";
import vm from "node:vm";
import { parentPort, workerData } from "node:worker_threads";

/** Places in the shared memory: the signals that were heard, those that the kernel has taken, and its verdict on the running code. */
export const [HEARD, TAKEN, VERDICT] = [0, 1, 2];
export const [UNDECIDED, SPARE, END] = [0, 1, 2];
/** The global function by which the kernel is asked for that verdict. */
export const JUDGE = "tslab-flow.stop";

/** Code that yields sooner than this is stopped with no force. */
const PATIENCE_MS = 15;
/** A question that follows the order to end too closely is ended in place of the code, and gets no answer. */
const ANSWER_MS = 300;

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

/** Only the main thread gets signals as events. But a script with `breakOnSigint` is ended by one in any thread. */
function untilSignal(work: () => void): void {
  try {
    vm.runInNewContext("work()", { work }, { breakOnSigint: true });
  } catch {
    Atomics.add(workerData, HEARD, 1);
    parentPort!.postMessage(null);
  }
}

if (require.main === module) {
  const idle = new Int32Array(new SharedArrayBuffer(4));
  // The outer script is for the moments between two inner ones, when a signal would end the process.
  for (;;)
    untilSignal(() => {
      for (;;) untilSignal(() => (pursue(workerData), Atomics.wait(idle, 0, 0)));
    });
}
