// The module that Piscina loads in each worker thread.
import { type MessagePort, parentPort } from "node:worker_threads";
import { isHandle, shareMappingTable } from "../../codec";
import { layOut } from "../protocol/batch-buffer";
import type { WorkerMessage } from "../protocol/protocol";
import { serveThrough } from "../protocol/sync-channel";
import { Worker } from "./worker";

interface Opening {
  port: MessagePort;
  memory: SharedArrayBuffer;
  mappings: SharedArrayBuffer;
}

/** Piscina's one task on this thread is to open the port that batches come through. */
export = ({ port, memory, mappings }: Opening): void => {
  shareMappingTable(mappings);
  const post = (message: WorkerMessage): void => {
    const blobs = message.type === "done" || message.type === "failed" ? message.value.blobs : [];
    parentPort!.postMessage(
      message,
      blobs.flatMap((blob) => (isHandle(blob) ? [] : (blob.buffer as ArrayBuffer))),
    );
  };
  const shared = layOut(memory);
  const take = serveThrough(shared, post, (send) => new Worker(send, shared.buffers).take);
  port.on("message", take);
};
