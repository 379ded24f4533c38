import type { Socket } from "node:net";
import { killGuarded, spawnGuarded } from "../support/guarded-process";
import { messageOf } from "../support/text";
import type { WorkerMessage } from "../worker/protocol";
import type { StartWorker } from "./worker-slot";

/** How long a dead worker's last words may take to arrive. */
const LAST_WORDS_MS = 200;

function describeExit(code: number | null, signal: string | null, stderr: string): string {
  if (stderr.includes("out of memory")) return "ran out of memory";
  if (signal === "SIGKILL") return "was killed (SIGKILL, as the system does when memory runs out)";
  return signal ? `was killed by ${signal}` : `exited with code ${code}`;
}

export const startProcess: StartWorker = (env, listener, heapBytes) => {
  const HEAP = "--max-old-space-size";
  const heapFlags = heapBytes
    ? [`${HEAP}=${Math.floor(heapBytes / 2 ** 20)}`]
    : process.execArgv.filter((flag) => flag.startsWith(HEAP));
  const argv = [process.execPath, ...heapFlags, require.resolve("../worker/process")];
  const child = spawnGuarded(argv, ["ignore", "pipe", "pipe", "ipc"], { env, serialization: "advanced" });
  let stderr = "";
  for (const stream of ["stdout", "stderr"] as const) {
    (child[stream] as Socket | undefined)
      ?.unref()
      .setEncoding("utf8")
      .on("data", (text: string) => {
        if (stream === "stderr") stderr = (stderr + text).slice(-8000);
        // V8's report of a full heap is pages of addresses; the task's error says what happened.
        if (!stderr.includes("Last few GCs")) listener.rawOutput(stream, text);
      });
  }
  child.on("message", (message: WorkerMessage) => listener.message(message));
  const exited = new Promise<void>((resolve) => {
    child.on("error", (error) => {
      listener.gone(`could not be started (${messageOf(error)})`);
      resolve();
    });
    child.on("exit", (code, signal) => {
      killGuarded(child);
      const report = (): void => {
        clearTimeout(timer);
        listener.gone(describeExit(code, signal, stderr));
      };
      const timer = setTimeout(report, LAST_WORDS_MS);
      child.once("close", report);
      resolve();
    });
  });
  return {
    pid: child.pid,
    buffers: [],
    send: (message) => void child.send(message, () => {}),
    hold(isHeld) {
      for (const handle of [child, child.channel]) handle?.[isHeld ? "ref" : "unref"]();
    },
    kill() {
      child.ref();
      if (child.exitCode === null && child.signalCode === null) killGuarded(child);
      return exited;
    },
  };
};
