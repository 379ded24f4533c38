// The module that Piscina loads in each worker thread.
import { type MessagePort, parentPort } from "node:worker_threads";
import type { WorkerMessage } from "./protocol";
import { serve } from "./serve";
import { Tray } from "./tray";

/** After a task this quick, the thread stays awake as long again. Waking it would cost more than a next task like it. */
const AWAKE_MS = 0.2;
let awakeUntil = 0;
let isAwake = false;

function stayAwake(): void {
  isAwake = performance.now() < awakeUntil;
  if (isAwake) setImmediate(stayAwake);
}

function send(message: WorkerMessage): void {
  const isOutcome = message.type === "done" || message.type === "failed";
  if (isOutcome && message.ms < AWAKE_MS) {
    awakeUntil = performance.now() + AWAKE_MS;
    if (!isAwake) stayAwake();
  }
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
