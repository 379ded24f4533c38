// The module that Piscina loads in each worker thread.
import { type MessagePort, parentPort } from "node:worker_threads";
import { isHandle, shareMappingTable } from "../../codec";
import { BatchBuffer } from "../protocol/batch-buffer";
import type { Batch, WorkerMessage } from "../protocol/protocol";
import { serveThrough, SyncChannel } from "../protocol/sync-channel";
import { Worker } from "./worker";

interface Opening {
  port: MessagePort;
  buffers: SharedArrayBuffer[];
  mappings: SharedArrayBuffer;
  channels: { down: ArrayBufferLike; up: ArrayBufferLike };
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
  };
  const shared = buffers.map((memory) => new BatchBuffer(memory));
  port.on(
    "message",
    serveThrough({ down, up }, post, (send) => new Worker(send, shared).take),
  );
};
