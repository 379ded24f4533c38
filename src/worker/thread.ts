// The module that Piscina loads in each worker thread.
import { parentPort } from "node:worker_threads";
import type { JobMessage, Outcome, WorkerMessage } from "./protocol";
import { serve } from "./serve";

const send = (message: WorkerMessage, transfer?: ArrayBuffer[]): void =>
  parentPort!.postMessage(message, transfer);
const run = serve(send);
send({ type: "ready" });

/** The outcome takes the same port as the job's output, so that it cannot overtake it. */
export = (message: JobMessage): void => {
  run(message, (outcome: Outcome) =>
    send(
      outcome,
      outcome.value.blobs.map((blob) => blob.buffer as ArrayBuffer),
    ),
  );
};
