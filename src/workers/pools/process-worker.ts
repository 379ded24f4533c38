import { randomUUID } from "node:crypto";
import fs from "node:fs";
import type { Socket } from "node:net";
import os from "node:os";
import path from "node:path";
import { killGuarded, spawnGuarded } from "../../support/system/guarded-process";
import { HUGE_PAGES } from "../../support/system/huge-pages";
import { messageOf } from "../../support/text";
import { mapMemory, SHARED_BYTES } from "../protocol/batch-buffer";
import type { WorkerMessage } from "../protocol/protocol";
import { sendDown } from "../protocol/sync-channel";
import type { StartWorker } from "./worker-slot";

/** How long a dead worker's last words may take to arrive. */
const LAST_WORDS_MS = 200;

function describeExit(code: number | null, signal: string | null, stderr: string): string {
  if (/out of memory|invalid (size error|array length|table size)/.test(stderr) && (signal || code === 134))
    return "ran out of memory";
  if (signal === "SIGKILL") return "was killed (SIGKILL, as the system does when memory runs out)";
  return signal ? `was killed by ${signal}` : `exited with code ${code}`;
}

/** A file with no name, to share batches through. It is written out, since a full disk must fail here and not at a later write. */
function openMemoryFile(): number | undefined {
  const file = path.join(fs.existsSync("/dev/shm") ? "/dev/shm" : os.tmpdir(), `tslab-flow-${randomUUID()}`);
  let fd: number | undefined;
  try {
    fd = fs.openSync(file, "wx+", 0o600);
    fs.rmSync(file);
    fs.writeFileSync(fd, Buffer.alloc(SHARED_BYTES));
    return fd;
  } catch {
    return fd === undefined ? fd : void fs.closeSync(fd);
  }
}

/** Four times V8's own. With every core busy, nobody collects garbage on the side, and a table's rows are copied less often. */
const YOUNG_HEAP = "--max-semi-space-size=64";

export const startProcess: StartWorker = (env, listener, heapBytes) => {
  const HEAP = "--max-old-space-size";
  const heapFlags = heapBytes
    ? [`${HEAP}=${Math.floor(heapBytes / 2 ** 20)}`]
    : [YOUNG_HEAP, ...process.execArgv.filter((flag) => flag.startsWith(HEAP))];
  const fd = openMemoryFile();
  const { buffers = [], down, up } = (fd !== undefined && mapMemory(fd)) || {};
  const shared = buffers.length > 0 ? [fd!] : [];
  const program = [require.resolve("../worker/process"), ...shared.map(() => "4")];
  const argv = [process.execPath, ...heapFlags, ...program];
  const child = spawnGuarded(argv, ["ignore", "pipe", "pipe", "ipc", ...shared], {
    env: { ...env, GLIBC_TUNABLES: [HUGE_PAGES, env.GLIBC_TUNABLES].filter(Boolean).join(":") },
    serialization: "advanced",
  });
  if (fd !== undefined) fs.closeSync(fd);
  let stderr = "";
  for (const stream of ["stdout", "stderr"] as const) {
    (child[stream] as Socket | undefined)
      ?.unref()
      .setEncoding("utf8")
      .on("data", (text: string) => {
        if (stream === "stderr") stderr = (stderr + text).slice(-8000);
        // V8's report of a full heap is pages of addresses; the task's error says what happened.
        if (!/Last few GCs|Fatal JavaScript invalid size/.test(stderr)) listener.rawOutput(stream, text);
      });
  }
  child.on("message", (message: WorkerMessage) => (up?.received(), listener.message(message)));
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
        resolve();
      };
      const timer = setTimeout(report, LAST_WORDS_MS);
      child.once("close", report);
    });
  });
  return {
    isProcess: true,
    pid: child.pid,
    buffers,
    send: (batch) => sendDown(down, batch, (each) => child.send(each, () => {})),
    expectAnswer: () => up?.expect(listener.message),
    hold(isHeld) {
      for (const handle of [child, child.channel]) handle?.[isHeld ? "ref" : "unref"]();
    },
    kill() {
      child.ref();
      child.channel?.ref();
      if (child.exitCode === null && child.signalCode === null) killGuarded(child);
      return exited;
    },
  };
};
