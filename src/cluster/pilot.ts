import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import os from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import v8 from "node:v8";
import { isAllText, sizeInMessage } from "../codec/graph";
import { ReadyQueue } from "../dataflow/ready-queue";
import { OUT_OF_TIME } from "../executors/in-place";
import type { Attempt } from "../executors/pool";
import { supplyOf } from "../executors/supply";
import { LoadMeter } from "../executors/usage";
import { WorkerPool } from "../executors/worker-pool";
import { now } from "../support/clock";
import { type Later, andThen } from "../support/later";
import { libraryVersion } from "../support/places";
import { machineMemory } from "../support/size";
import { messageOf } from "../support/text";
import type { Job, Outcome, Notice } from "../worker/protocol";
import { BatchReader } from "../worker/wire";
import type { World } from "../worker/world";
import { Chunks } from "./chunks";
import { downQueue, isGenuine, Link, Queues, UP_QUEUE } from "./link";
import { type FromPilot, HEARTBEAT_MS, MESSAGE_BYTES, type PilotSettings, type ToPilot } from "./messages";
import { PilotValues } from "./pilot-values";

/** After this long with no task ending, tasks that are waiting here go back to the kernel, for another pilot. */
const STUCK_MS = 100;
/** A scheduler signals all processes of a job at once, so a failure may be the first sign of an eviction. */
const FAILURE_DELAY_MS = 100;

function workerCount({
  workers,
  cores = os.availableParallelism(),
  coresPerWorker,
  bytesPerWorker,
}: PilotSettings): number {
  const byMemory = bytesPerWorker ? Math.floor(machineMemory() / bytesPerWorker) : Infinity;
  return Math.max(1, Math.min(workers ?? Math.floor(cores / coresPerWorker), byMemory));
}

/** Runs on a node: takes jobs from its queue, and runs them in a pool, never on its own thread. */
export class Pilot {
  private readonly pool: WorkerPool;
  private readonly link: Link;
  private readonly values: PilotValues;
  private readonly wire: BatchReader;
  private readonly queue = new ReadyQueue<Attempt>();
  private readonly stops = new Map<number, () => Later>();
  private readonly meter = new LoadMeter();
  private outbox: FromPilot[] = [];
  private outboxBytes = 0;
  private world?: World;
  private answers = 0;
  private reportedWorkers = "";
  private isLeaving = false;

  constructor(private readonly settings: PilotSettings) {
    const id = randomBytes(6).toString("hex");
    const host = (process.env.SLURMD_NODENAME ?? os.hostname()).split(".")[0];
    const size = workerCount(settings);
    const label = `${settings.label}/${host}-${id.slice(0, 4)}`;
    const queues = new Queues(settings);
    const values = (this.values = new PilotValues(
      settings.folders,
      settings.workingDir ?? process.cwd(),
      new Chunks(queues),
    ));
    this.wire = new BatchReader(values.forWorker);
    const supply = supplyOf(settings, size * settings.coresPerWorker);
    this.pool = new WorkerPool(
      { label, values, queue: this.queue, notify: (notice) => this.say(notice as Notice) },
      {
        size,
        isolation: settings.isolation,
        heapBytes: settings.bytesPerWorker,
        filePrefix: id,
        supply,
        hidesDevices: settings.gpus !== undefined,
      },
    );

    this.link = new Link(queues, queues.open(UP_QUEUE), id, "up");
    queues.listen(downQueue(id), (data) => {
      const bytes =
        isGenuine(settings.key, "down", data) && data.pilot === id ? this.link.receive(data) : undefined;
      if (bytes) for (const message of v8.deserialize(bytes) as ToPilot[]) this.obey(message);
    });
    this.say({
      type: "hello",
      version: libraryVersion(),
      block: settings.block,
      host,
      workers: size,
      sees: values.sees,
      supply,
    });

    setInterval(() => this.beat(queues), HEARTBEAT_MS);
    let answersSeen = 0;
    setInterval(() => answersSeen === (answersSeen = this.answers) && this.returnWaiting(), STUCK_MS);
    // Grid Engine warns with SIGUSR2, and LSF interrupts first.
    for (const signal of ["SIGTERM", "SIGINT", "SIGUSR2"])
      process.on(signal, () => void this.leave(0, { type: "evicted" }));
  }

  private beat(queues: Queues): void {
    this.link.beat();
    const workers = this.pool.workers();
    const loads = this.meter.look(workers);
    for (const worker of workers) Object.assign(worker, loads.workers.get(worker.name));
    if (this.reportedWorkers !== (this.reportedWorkers = JSON.stringify([workers, loads.own])))
      this.say({ type: "workers", workers, load: loads.own });
    if (Date.now() - this.link.heardAt <= this.settings.patience) return;
    const where = new URL(this.settings.url).host;
    const trouble = `Redis at ${where} cannot be reached from this node (${queues.lastError?.message}). Give cluster() an \`address\` that can, or use a tunnel.`;
    console.error(`tslab-flow pilot: ${queues.redis.status === "ready" ? "the kernel is gone." : trouble}`);
    void this.leave(1);
  }

  private obey(message: ToPilot): void {
    switch (message.type) {
      case "jobs":
        this.values.kernelRoom = message.batch.room;
        return this.wire.unwrap(message.batch).forEach((job) => this.take(job));
      case "stop":
        this.answerWhenDone(message.name, this.stops.get(message.id)?.());
        return void this.stops.delete(message.id);
      case "dispose":
        return this.answerWhenDone(message.name, this.pool.disposeOf(message.id));
      case "drop":
        return this.values.drop(message.id);
      case "leave":
        console.error(`tslab-flow pilot: ${message.why}`);
        return void this.leave(0);
      default:
        void this.values
          .transfer(message)
          .then((error) => this.say({ type: "answer", name: message.name, error }));
    }
  }

  private answerWhenDone(name: string | undefined, work: Later): void {
    if (name) void andThen(work, () => this.say({ type: "answer", name }));
  }

  private take(job: Job): void {
    const { id, head } = job;
    // The kernel's folder is the default for commands, and may not exist here.
    if (head.shell?.isInCallersFolder && !existsSync(head.shell.cwd)) head.shell.cwd = process.cwd();
    if (head.world !== this.world && !existsSync(head.world.cwd)) head.world.cwd = process.cwd();
    this.world = head.world;
    head.isHashed ||= this.values.keepsResults;
    let worker = "";
    const attempt: Attempt = {
      id,
      isQueued: false,
      name: head.name,
      shell: head.shell,
      world: head.world,
      reach: head.reach,
      demands: head.demands,
      resources: head.resources,
      job: () => job,
      called: () => head.demands!.isPaced && this.say({ type: "called", id }),
      displaced: (isSuspect) => this.fail(id, { type: "displaced", id, isSuspect }),
      started: (name, at) => {
        worker = name;
        if (at === undefined) this.say({ type: "started", id, worker });
      },
      answered: (outcome) => this.answer(id, worker, outcome),
      failed: (error) =>
        error === OUT_OF_TIME
          ? this.say({ type: "out of time", id })
          : this.fail(id, { type: "lost", id, message: messageOf(error) }),
    };
    this.stops.set(id, () => (this.queue.remove(attempt), this.pool.stop(attempt)));
    this.queue.add(attempt);
    this.pool.wake();
  }

  private answer(id: number, worker: string, outcome: Outcome): void {
    const { type, value, ms, startedAt } = outcome;
    if (value.blobs.length > 0) value.blobs = value.blobs.map(this.values.forKernel);
    if (type === "failed") return this.fail(id, { type: "outcome", worker, outcome: { ...outcome, id } });
    this.answers++;
    this.stops.delete(id);
    const last = this.outbox.at(-1);
    const row = [id, worker, value.text, ms, now() - startedAt];
    if (!isAllText(value) || outcome.seen) this.say({ type: "outcome", worker, outcome: { ...outcome, id } });
    else if (last?.type === "results") last.rows.push(...row);
    else this.say({ type: "results", rows: row });
    if ((this.outboxBytes += sizeInMessage(value)) > MESSAGE_BYTES) void this.flush();
  }

  private fail(id: number, message: FromPilot): void {
    this.answers++;
    const timer = setTimeout(() => (this.stops.delete(id), this.say(message)), FAILURE_DELAY_MS);
    this.stops.set(id, () => clearTimeout(timer));
  }

  private returnWaiting(): void {
    if (this.pool.workers().some(({ state }) => state !== "busy")) return;
    const ids = this.queue.drain(this.settings.prefetch).map(({ id }) => id);
    for (const id of ids) this.stops.delete(id);
    if (ids.length > 0) this.say({ type: "returned", ids });
  }

  private say(message: FromPilot): void {
    if (!this.isLeaving && this.outbox.push(message) === 1) setImmediate(() => void this.flush());
  }

  private async flush(): Promise<void> {
    const messages = this.outbox;
    [this.outbox, this.outboxBytes] = [[], 0];
    if (messages.length > 0) await this.link.send(v8.serialize(messages));
  }

  private async leave(code: number, lastWord?: FromPilot): Promise<void> {
    if (this.isLeaving) return;
    if (lastWord) this.say(lastWord);
    this.isLeaving = true;
    await Promise.race([Promise.all([this.flush(), this.pool.close()]), sleep(1500)]);
    process.exit(code);
  }
}
