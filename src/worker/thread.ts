// The module that Piscina loads in each worker thread.
import { type MessagePort, parentPort } from "node:worker_threads";
import { Doorbell, PROMPT_MS } from "./doorbell";
import type { Batch, WorkerMessage } from "./protocol";
import { serve } from "./serve";
import { Tray } from "./tray";

interface Opening {
  port: MessagePort;
  trays: SharedArrayBuffer[];
  doorbells: [own: SharedArrayBuffer, kernels: SharedArrayBuffer];
}

/** Piscina's one task on this thread is to open the port that batches come through. */
export = ({ port, trays, doorbells }: Opening): void => {
  const [own, kernels] = doorbells.map((memory) => new Doorbell(memory));
  const send = (message: WorkerMessage): void => {
    parentPort!.postMessage(
      message,
      message.type === "done" || message.type === "failed"
        ? message.value.blobs.map((blob) => blob.buffer as ArrayBuffer)
        : undefined,
    );
    kernels.ring();
    // After a prompt task that came alone, another like it is likely to follow.
    if ("ms" in message && message.ms < PROMPT_MS) own.expect();
  };
  const take = serve(
    send,
    trays.map((memory) => new Tray(memory)),
  );
  port.on("message", (batch: Batch) => {
    own.hear();
    take(batch);
  });
};
