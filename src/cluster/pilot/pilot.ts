import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { andThen, type Later } from "../../support/later";
import { libraryVersion } from "../../support/paths";
import { machineMemory } from "../../support/size";
import { messageOf } from "../../support/text";
import type { WorkerStatus } from "../../views/model";
import { type Job, LoadMeter, supplyOf, type WorkerPoolOptions } from "../../workers";
import { KeptJobs } from "../keep/kept-jobs";
import { NodePackages } from "../packages/on-node";
import { Chunks } from "../queues/chunks";
import {
  type FromPilot,
  HEARTBEAT_MS,
  type PilotSettings,
  type ToPilot,
  type Vitals,
} from "../queues/messages";
import { Answers } from "./answers";
import { KernelPool } from "./kernel-pool";
import { NodeFiles } from "./node-files";
import { PilotValues } from "./pilot-values";
import { Uplink } from "./uplink";

/** After this long with no task ending, tasks that are waiting here go back to the kernel, for another pilot. */
const STUCK_MS = 100;

function workerCount(settings: PilotSettings): number {
  const { workers, cores = os.availableParallelism(), coresPerWorker, bytesPerWorker } = settings;
  const byMemory = bytesPerWorker ? Math.floor(machineMemory() / bytesPerWorker) : Infinity;
  return Math.max(1, Math.min(workers ?? Math.floor(cores / coresPerWorker), byMemory));
}

/** A container's working folder may not be writable. */
function privateRoot(dir: string): string {
  try {
    mkdirSync(dir, { recursive: true });
    return mkdtempSync(path.join(dir, "packages-"));
  } catch {
    return mkdtempSync(path.join(os.tmpdir(), "tslab-flow-packages-"));
  }
}

const needsHardware = ({ head: { demands } }: Job): boolean => Boolean(demands?.memory || demands?.gpus);

/** Runs on a node: takes jobs from its queue, and runs them in a pool, never on its own thread. */
export class Pilot {
  private readonly id = randomBytes(6).toString("hex");
  private readonly host = (process.env.SLURMD_NODENAME ?? os.hostname()).split(".")[0];
  private readonly poolOptions: WorkerPoolOptions;
  private readonly uplink: Uplink;
  private readonly values: PilotValues;
  private readonly files: NodeFiles;
  /** Only where the kernel's own are not to be seen. */
  private readonly packages?: NodePackages;
  private readonly kept: KeptJobs;
  private readonly meter = new LoadMeter();
  private present?: { kernelPool: KernelPool; answers: Answers };
  /** Those of earlier kernels, while kept jobs run in them. */
  private readonly earlier = new Set<KernelPool>();
  /** The values of earlier kernels, which those jobs may read. */
  private leftValues: string[] = [];
  private answersSeen = 0;
  private isLeaving = false;

  constructor(private readonly settings: PilotSettings) {
    const size = workerCount(settings);
    this.poolOptions = {
      size,
      isolation: settings.isolation,
      heapBytes: settings.bytesPerWorker,
      filePrefix: this.id,
      supply: supplyOf(settings, size * settings.coresPerWorker),
      hidesDevices: settings.gpus !== undefined,
    };
    this.uplink = new Uplink(settings, this.id, {
      kernelCame: () => this.beginPool(),
      kernelWent: () => this.endPool(),
      obey: (message) => this.obey(message),
      vitals: () => this.vitals(),
      abandoned: (why) => this.leaveBecause(why, 1),
    });
    const [chunks, dir] = [new Chunks(this.uplink.queues), settings.workingDir];
    this.values = new PilotValues(settings.folders, dir, chunks);
    this.files = new NodeFiles(path.join(dir, `files-${this.id}`), chunks);
    if (!existsSync(settings.landmark)) {
      this.packages = new NodePackages(privateRoot(dir), settings.projectDir, [process.cwd(), dir], chunks);
      this.poolOptions.projectDir = this.packages.projectDir;
    }
    this.kept = new KeptJobs(
      settings.keepAlive ?? 0,
      () => this.tidy(),
      (id) => this.values.drop(id),
    );
    setInterval(() => this.returnWaiting(), STUCK_MS);
    // Grid Engine warns with SIGUSR2, and LSF interrupts first.
    for (const signal of ["SIGTERM", "SIGINT", "SIGUSR2"])
      process.on(signal, () => void this.leave(0, { type: "evicted" }));
  }

  private beginPool(): void {
    const { settings, host, values, poolOptions } = this;
    const answers = new Answers((messages) => this.uplink.send(messages));
    const label = `${settings.label}/${host}-${this.id.slice(0, 4)}`;
    const kernelPool = new KernelPool(label, values, poolOptions, answers);
    this.present = { kernelPool, answers };
    answers.say({
      type: "hello",
      version: libraryVersion(),
      block: settings.block,
      host,
      workers: poolOptions.size,
      sees: values.sees,
      isApart: this.packages !== undefined,
      supply: poolOptions.supply,
    });
    if (settings.keepAlive === undefined) return;
    kernelPool.follower = this.kept.follow(kernelPool, answers);
    this.kept.kernelCame(answers);
  }

  private endPool(): void {
    const { kernelPool, answers } = this.present!;
    this.present = undefined;
    answers.discard();
    this.kept.kernelWent(kernelPool);
    kernelPool.pool.retire();
    this.earlier.add(kernelPool);
    const results = new Set(this.kept.values());
    this.leftValues = this.values.ids().filter((id) => !results.has(id));
    this.tidy();
  }

  /** Lets go of what earlier kernels have left, once no kept job needs it. */
  private tidy(): void {
    for (const kernelPool of this.earlier)
      if (kernelPool.isEmpty && this.earlier.delete(kernelPool)) void kernelPool.pool.close();
    if (this.earlier.size === 0) for (const id of this.leftValues.splice(0)) this.values.drop(id);
  }

  private vitals(): Vitals {
    // An earlier kernel's ids mean nothing to this one.
    const workers = [...this.earlier]
      .flatMap(({ pool }) => pool.workers())
      .map((each): WorkerStatus => ({
        ...each,
        name: `${each.name} (kept)`,
        task: each.task && { ...each.task, id: 0 },
      }))
      .concat(this.present?.kernelPool.pool.workers() ?? []);
    const loads = this.meter.look(workers);
    for (const worker of workers) Object.assign(worker, loads.workers.get(worker.name));
    return { block: this.settings.block, workers, load: loads.own, ...this.kept.counts() };
  }

  private obey(message: ToPilot): void {
    const { kernelPool, answers } = this.present!;
    const answerWhenDone = (name: string | undefined, work: Later): void =>
      void (name && andThen(work, () => answers.say({ type: "answer", name })));
    const answerWith = (name: string, work: Promise<unknown>): void =>
      void work.then(
        (value) => answers.say({ type: "answer", name, value }),
        (error) => answers.say({ type: "answer", name, error: messageOf(error) }),
      );
    switch (message.type) {
      case "jobs":
        return this.take(message);
      case "stop":
        answers.withhold(message.id);
        return answerWhenDone(
          message.name,
          this.kept.discard(this.kept.keyOf(message.id)) ?? kernelPool.stop(message.id),
        );
      case "discard":
        return answerWhenDone(message.name, this.kept.discard(message.key));
      case "collected":
        return message.keys.forEach((key) => this.kept.noteCollected(key));
      case "dispose":
        return answerWhenDone(message.name, kernelPool.pool.disposeOf(message.id));
      case "drop":
        return this.values.drop(message.id);
      case "files":
        return answerWith(message.name, this.files.obey(message));
      case "packages":
        return answerWith(message.name, this.packages!.obey(message));
      case "leave":
        return this.leaveBecause(message.why, 0);
      default:
        return answerWith(message.name, this.values.obey(message));
    }
  }

  private take({ batch, kept }: ToPilot & { type: "jobs" }): void {
    const { kernelPool, answers } = this.present!;
    const keeps = new Map(kept);
    // The memory and the GPUs that an earlier kernel's jobs hold are not known to this pool.
    const isHardwareTaken = [...this.earlier].some((each) => each.jobs().some(needsHardware));
    const returned: number[] = [];
    this.values.kernelRoom = batch.room;
    for (const job of kernelPool.wire.unwrap(batch)) {
      const keep = keeps.get(job.id);
      if (isHardwareTaken && needsHardware(job) && !keep?.isJoining) returned.push(job.id);
      else if (!keep || !this.kept.join(kernelPool, job, keep)) kernelPool.take(job);
    }
    if (returned.length > 0) setTimeout(() => answers.say({ type: "returned", ids: returned }), HEARTBEAT_MS);
  }

  private returnWaiting(): void {
    if (!this.present) return;
    const { kernelPool, answers } = this.present;
    const isStuck = this.answersSeen === (this.answersSeen = answers.count) && kernelPool.hasWaiting;
    if (!isStuck || kernelPool.pool.workers().some(({ state }) => state !== "busy")) return;
    const ids = kernelPool.giveUpWaiting(this.settings.prefetch);
    this.kept.forgetReturned(kernelPool, ids);
    if (ids.length > 0) answers.say({ type: "returned", ids });
  }

  private leaveBecause(why: string, code: number): void {
    if (!this.isLeaving) console.error(`tslab-flow pilot: ${why}`);
    void this.leave(code);
  }

  private async leave(code: number, lastWord?: FromPilot): Promise<void> {
    if (this.isLeaving) return;
    this.isLeaving = true;
    if (lastWord) this.present?.answers.say(lastWord);
    const closing = [
      this.present?.answers.close(),
      this.uplink.signOff(),
      ...[...this.earlier].map(({ pool }) => pool.close()),
      this.present?.kernelPool.pool.close(),
    ];
    await Promise.race([Promise.all(closing), sleep(1500)]);
    process.exit(code);
  }
}
