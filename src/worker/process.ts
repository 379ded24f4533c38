// The program of a worker process.
import { writeFileSync } from "node:fs";
import type { WorkerMessage } from "./protocol";
import { serve } from "./serve";

try {
  // When memory runs out, Linux should end a worker and not the kernel.
  writeFileSync("/proc/self/oom_score_adj", "1000");
} catch {
  // Other systems have no such setting.
}

const post = process.send!.bind(process);
const send = (message: WorkerMessage): void => void post(message);
// Packages that find `process.send` would take the kernel for their process manager.
process.send = undefined;
const exit = process.exit.bind(process);
process.on("disconnect", () => exit());
process.on("message", serve(send));
