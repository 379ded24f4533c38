import { copyOfEnv, realEnv } from "../../support/env-vars";
import { startingIn } from "../../support/locale";
import { log } from "../../support/log";
import { PROJECT_DIR } from "../../support/paths";
import { needsProcess } from "../protocol/environment";
import type { WorkerMessage } from "../protocol/protocol";
import { killQuietly } from "../worker/children";
import type { Supply } from "./capacity";
import type { Attempt } from "./pool";
import { startProcess } from "./process-worker";
import { startThread } from "./thread-worker";
import { WorkerSlot } from "./worker-slot";

/** How long a worker's resources may take to be disposed of; and if it is in the middle of a job, which may never let them. */
export const [DISPOSE_MS, HASTY_DISPOSE_MS] = [10_000, 500];

export interface WorkerPoolOptions {
  size: number;
  /** `"threads"` are used where that is safe, and processes elsewhere. */
  isolation: "threads" | "processes";
  supply: Supply;
  /** Tasks that ask for no GPU are shown none. */
  hidesDevices: boolean;
  heapBytes?: number;
  /** On a machine without the kernel's files, the folder from which its workers find packages. */
  projectDir?: string;
  /** Starts the name of each file that its workers write. */
  filePrefix?: string;
}

export interface WorkerSetListener {
  message(slot: WorkerSlot, message: WorkerMessage): void;
  rawOutput(slot: WorkerSlot, stream: "stdout" | "stderr", text: string): void;
  /** It went by itself. */
  lost(slot: WorkerSlot, how: string): void;
  /** It was dismissed, and is gone now. */
  buried(slot: WorkerSlot): void;
}

/** Starts and ends the workers of one pool. */
export class WorkerSet {
  /** By rank. */
  readonly slots = new Map<number, WorkerSlot>();
  private readonly dying = new Set<Promise<void>>();

  constructor(
    private readonly label: string,
    private readonly options: WorkerPoolOptions,
    private readonly listener: WorkerSetListener,
  ) {}

  has(slot: WorkerSlot): boolean {
    return this.slots.get(slot.rank) === slot;
  }

  /**
   * Starts a worker for an attempt that no idle one suits, in a free place or in that of an idle one.
   * Workers that only wait, or that have a GPU, keep no core busy: beside them, up to as many again are started.
   */
  openFor(attempt: Attempt, devices: readonly string[] = []): WorkerSlot | undefined {
    const { size } = this.options;
    const all = [...this.slots.values()];
    const hasOtherDevices = (slot: WorkerSlot): boolean => slot.devices.join() !== devices.join();
    const isKept = (slot: WorkerSlot): boolean =>
      slot.concurrent.size > 0 ||
      slot.heardAt !== undefined ||
      (slot.devices.length > 0 && hasOtherDevices(slot));
    const places = size + Math.min(size, all.filter(isKept).length + Number(devices.length > 0));
    const idle = all.filter(
      (slot) => slot.isReady && slot.isEmpty && (!slot.suits(attempt) || hasOtherDevices(slot)),
    );
    const spare =
      all.length < size
        ? undefined
        : (idle.find((slot) => !isKept(slot) && slot.resources.length === 0) ??
          (all.length < places ? undefined : idle[0]));
    if (spare) void this.dismiss(spare);
    else if (all.length >= places) return undefined;
    let rank = 0;
    while (this.slots.has(rank)) rank++;
    const { environment, reach } = attempt;
    return this.open(rank, needsProcess(environment, reach), environment.locale, devices);
  }

  dismiss(slot: WorkerSlot, mayDispose = true): Promise<void> {
    this.slots.delete(slot.rank);
    const disposing = mayDispose
      ? slot.disposeOf(undefined, slot.isEmpty ? DISPOSE_MS : HASTY_DISPOSE_MS)
      : undefined;
    for (const { pid } of slot.groups) killQuietly(-pid);
    const killing = disposing?.then(() => slot.worker.kill()) ?? slot.worker.kill();
    const death: Promise<void> = killing.finally(() => {
      this.dying.delete(death);
      this.listener.buried(slot);
    });
    this.dying.add(death);
    return death;
  }

  async close(): Promise<void> {
    this.slots.forEach((slot) => this.dismiss(slot));
    await Promise.all(this.dying);
  }

  open(rank: number, mustBeProcess: boolean, locale: string, devices: readonly string[]): WorkerSlot {
    const { size, isolation, heapBytes, hidesDevices, filePrefix } = this.options;
    // A thread that allocates past its limit in one go aborts its whole process, and its variables are not those that a driver sees.
    const isProcess = isolation === "processes" || heapBytes || devices.length > 0 || mustBeProcess;
    const env = {
      ...copyOfEnv(realEnv()),
      ...(isProcess && startingIn(locale)),
      TSLAB_FLOW_HOME: this.options.projectDir ?? PROJECT_DIR,
      ...(this.options.projectDir !== undefined && { TSLAB_FLOW_WORKER_APART: "1" }),
      TSLAB_FLOW_WORKER_RANK: String(rank),
      TSLAB_FLOW_WORKER_COUNT: String(size),
      ...((hidesDevices || devices.length > 0) && { TSLAB_FLOW_WORKER_DEVICES: devices.join() }),
    };
    const { listener } = this;
    const worker = (isProcess ? startProcess : startThread)(
      env,
      {
        message: (message) => listener.message(slot, message),
        rawOutput: (stream, text) => listener.rawOutput(slot, stream, text),
        gone: (how) => (slot.noteResources([], Infinity), this.has(slot) && listener.lost(slot, how)),
      },
      heapBytes,
    );
    const slot: WorkerSlot = new WorkerSlot(rank, `${this.label}/${rank}`, worker, devices, filePrefix);
    worker.hold(true);
    this.slots.set(rank, slot);
    log("info", "worker started", { worker: slot.name, workerPid: worker.pid });
    return slot;
  }
}
