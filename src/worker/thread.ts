// The module that Piscina loads in each worker thread.
import { type MessagePort, parentPort } from "node:worker_threads";
import type { WorkerMessage } from "./protocol";
import { serve } from "./serve";
import { Tray } from "./tray";

function send(message: WorkerMessage): void {
  const isOutcome = message.type === "done" || message.type === "failed";
  parentPort!.postMessage(
    message,
    isOutcome ? message.value.blobs.map((blob) => blob.buffer as ArrayBuffer) : undefined,
  );
}

/** Piscina's one task on this thread is to open the port that batches come through. */
export = ({ port, trays }: { port: MessagePort; trays: SharedArrayBuffer[] }): void => {
  port.on(
    "message",
    serve(
      send,
      trays.map((memory) => new Tray(memory)),
    ),
  );
};
