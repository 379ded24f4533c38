// The program of a worker process.
import "./own-locale";
import "../../support/no-debugger";
import { closeSync, writeFileSync } from "node:fs";
import { mapMemory } from "../protocol/batch-buffer";
import type { WorkerMessage } from "../protocol/protocol";
import { serveThrough } from "../protocol/sync-channel";
import { watchAddons } from "../reads/watch-files";
import { Worker } from "./worker";

try {
  // When memory runs out, Linux should end a worker and not the kernel.
  writeFileSync("/proc/self/oom_score_adj", "1000");
} catch {
  // Other systems have no such setting.
}

const post = process.send!.bind(process);
const send = (message: WorkerMessage): Promise<void> =>
  new Promise((resolve) => post(message, () => resolve()));
// Packages that find `process.send` would take the kernel for their process manager.
process.send = undefined;
const exit = process.exit.bind(process);
process.on("disconnect", () => exit());
const memoryFile = Number(process.argv.splice(2)[0]);
const memory = memoryFile ? mapMemory(memoryFile) : undefined;
if (memoryFile) closeSync(memoryFile);
watchAddons();
process.on(
  "message",
  memory
    ? serveThrough(memory, send, (each) => new Worker(each, memory.buffers).take)
    : new Worker(send).take,
);
