// The module that Piscina loads in each worker thread.
import { type MessagePort, parentPort } from "node:worker_threads";
import { isHandle } from "../values/bytes";
import { shareMappingTable } from "../values/mappings";
import { BatchBuffer } from "./batch-buffer";
import type { Batch, WorkerMessage } from "./protocol";
import { serve } from "./serve";
import { SyncChannel, PROMPT_MS } from "./sync-channel";

interface Opening {
  port: MessagePort;
  buffers: SharedArrayBuffer[];
  mappings: SharedArrayBuffer;
  channels: { down: SharedArrayBuffer; up: SharedArrayBuffer };
}

/** Piscina's one task on this thread is to open the port that batches come through. */
export = ({ port, buffers, channels, mappings }: Opening): void => {
  shareMappingTable(mappings);
  const [down, up] = [new SyncChannel<Batch>(channels.down), new SyncChannel<WorkerMessage>(channels.up)];
  const post = (message: WorkerMessage): void => {
    const blobs = message.type === "done" || message.type === "failed" ? message.value.blobs : [];
    parentPort!.postMessage(
      message,
      blobs.flatMap((blob) => (isHandle(blob) ? [] : (blob.buffer as ArrayBuffer))),
    );
    up.posted();
  };
  const send = (message: WorkerMessage): void => {
    if (message.type !== "text" || !up.hand(message)) post(message);
    // After a prompt task that came alone, another like it is likely to follow.
    if ("ms" in message && message.ms < PROMPT_MS) down.expect(take);
  };
  const take = serve(
    send,
    buffers.map((memory) => new BatchBuffer(memory)),
  );
  port.on("message", (batch: Batch) => {
    down.received();
    take(batch);
  });
};
