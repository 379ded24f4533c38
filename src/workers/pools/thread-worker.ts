import { MessageChannel } from "node:worker_threads";
import { MappingTable } from "../../codec";
import { errorCode, headline } from "../../support/text";
import { layOut, SHARED_BYTES } from "../protocol/batch-buffer";
import type { WorkerMessage } from "../protocol/protocol";
import { sendDown } from "../protocol/sync-channel";
import { withThreadId } from "./usage";
import type { StartWorker } from "./worker-slot";

/** A thread that is blocked in native code cannot be ended, and is not waited for beyond this. */
const KILL_WAIT_MS = 2000;

const living = new Set<MappingTable>();
const closeAll = (): void => living.forEach((table) => table.close(KILL_WAIT_MS));

/** Each thread is a Piscina pool of one, because a job must reach the thread that has its code. */
export const startThread: StartWorker = (env, listener) => {
  const { Piscina } = require("piscina") as typeof import("piscina");
  const options = {
    filename: require.resolve("../worker/thread"),
    minThreads: 1,
    maxThreads: 1,
    // Waiting on atomics would block the thread's event loop, and with it an async app.
    atomics: "disabled" as const,
    recordTiming: false,
    env: env as Record<string, string>,
    execArgv: [],
  };
  const [pool, tid] = withThreadId(() => new Piscina(options));
  const [thread] = pool.threads;
  const memory = new SharedArrayBuffer(SHARED_BYTES);
  const { buffers, down, up } = layOut(memory);
  const { port1, port2 } = new MessageChannel();
  const mappings = new MappingTable();
  if (living.add(mappings).size === 1) process.on("exit", closeAll);
  thread.prependListener("exit", () => {
    if (living.delete(mappings) && living.size === 0) process.off("exit", closeAll);
    mappings.releaseAll();
  });
  pool.on("error", () => {});
  // Piscina has messages of its own on this port.
  thread.on("message", (message: WorkerMessage) => {
    if (message?.type === undefined) return;
    up.received();
    listener.message(message);
  });
  thread.prependListener("error", (error) => {
    const isFull = errorCode(error) === "ERR_WORKER_OUT_OF_MEMORY";
    const how = isFull ? "ran out of memory" : `crashed (${headline(error)})`;
    // What the thread said before it died arrives before its exit, but after this.
    thread.prependListener("exit", () => listener.gone(how));
    void pool.destroy().catch(() => {});
  });
  thread.prependListener("exit", (code) => listener.gone(`exited with code ${code}`));
  pool
    .run({ port: port2, memory, mappings: mappings.memory }, { transferList: [port2] as never })
    .catch((error) => listener.gone(`could not be started (${headline(error)})`));
  return {
    isProcess: false,
    tid,
    buffers,
    send: (batch) => sendDown(down, batch, (each) => port1.postMessage(each)),
    expectAnswer: () => up.expect(listener.message),
    hold: (isHeld) => (isHeld ? thread.ref() : thread.unref()),
    kill: () =>
      new Promise((resolve) => {
        const timer = setTimeout(resolve, KILL_WAIT_MS);
        const done = (): void => (clearTimeout(timer), resolve());
        if (thread.threadId === -1) setImmediate(done);
        thread.once("exit", done);
        port1.close();
        mappings.close(KILL_WAIT_MS);
        void pool.destroy().catch(() => {});
      }),
  };
};
