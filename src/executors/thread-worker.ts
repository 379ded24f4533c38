import { setTimeout as sleep } from "node:timers/promises";
import { errorCode, headline } from "../support/text";
import type { JobMessage, WorkerMessage } from "../worker/protocol";
import type { StartWorker } from "./worker-pool";

/** A thread that is blocked in native code cannot be ended, and is not waited for beyond this. */
const KILL_WAIT_MS = 2000;

/** Each thread is a Piscina pool of one, because a job must reach the thread that has its code. */
export const startThread: StartWorker = (env, listener) => {
  const { Piscina } = require("piscina") as typeof import("piscina");
  const pool = new Piscina<JobMessage, void>({
    filename: require.resolve("../worker/thread"),
    minThreads: 1,
    maxThreads: 1,
    concurrentTasksPerWorker: 2,
    // Waiting on atomics would block the thread's event loop, and with it an async app.
    atomics: "disabled",
    recordTiming: false,
    env: env as Record<string, string>,
    execArgv: [],
  });
  const [thread] = pool.threads;
  const ignore = (): void => {};
  pool.on("error", ignore);
  pool.on("message", (message: WorkerMessage) => listener.message(message));
  thread.prependListener("error", (error) => {
    listener.gone(
      errorCode(error) === "ERR_WORKER_OUT_OF_MEMORY" ? "ran out of memory" : `crashed (${headline(error)})`,
    );
  });
  thread.prependListener("exit", (code) => listener.gone(`exited with code ${code}`));
  return {
    send: (message) => void pool.run(message).catch(ignore),
    hold: (isHeld) => (isHeld ? thread.ref() : thread.unref()),
    kill: () => Promise.race([pool.destroy().catch(ignore), sleep(KILL_WAIT_MS, undefined, { ref: false })]),
  };
};
