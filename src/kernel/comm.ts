import { cache } from "../apps/cache";
import { currentEngine } from "../apps/engine";
import { retry, retryFailed, unfinishedTasks } from "../apps/mend";
import type { RunLog } from "../engine/run-log";
import { rootsOf } from "../failures/causes";
import { HistoryDatabase } from "../history/database";
import { recorderOf } from "../history/recorder";
import { COMM_TARGET } from "../model/kernel-status";
import type {
  KernelMessage,
  KernelStatus,
  OutdatedCell,
  Request,
  RunSummary,
  TaskAction,
} from "../model/kernel-status";
import { type RunView, totalCounts } from "../model/run-view";
import { ConfigError } from "../support/errors";
import { messageOf } from "../support/text";
import { inScope } from "../tasks/scope";
import type { Owner, Task } from "../tasks/task";
import { liveViewOf, SESSION } from "./live-view";
import type { Notebook } from "./output";
import { type CellRunner } from "./runner";
import type { Message } from "./tslab";

const STATUS_MS = 500;
/** The cache and the history are on disk, and are looked at less often. */
const DISK_MS = 3000;
const [OUTDATED_MS, OUTDATED_SHARE] = [900, 0.01];
const MOST_RUNS = 20;
/** A page that is closed says nothing, so only the newest comms are kept. */
const MOST_COMMS = 8;

const byHand = <T>(owner: Owner, work: () => T): T => inScope({ owner, isByHand: true }, work);

function actOn(task: Task | undefined, action: TaskAction): void {
  if (!task || (action !== "cancel" && !task.call.snapshot))
    throw new ConfigError("The kernel no longer has this task's arguments. Run its cell again.");
  if (action === "cancel") return void currentEngine().scheduler.cancel(task);
  if (action === "retry" && task.successor) throw new ConfigError("This task has been tried again already.");
  const roots = new Set(rootsOf(task));
  const isBlocked = (other: Task): boolean => rootsOf(other).some((root) => roots.has(root));
  byHand(task.call.scope.owner, () =>
    action === "retry"
      ? retry([task, ...unfinishedTasks().filter(isBlocked)])
      : retry([task], { refresh: true }),
  );
}

function fromDisk(): Pick<KernelStatus, "cache" | "runs"> {
  const status: Pick<KernelStatus, "cache" | "runs"> = { cache: { entries: 0, bytes: 0 }, runs: [] };
  try {
    status.cache = currentEngine().stores.cache.usage();
    status.runs =
      HistoryDatabase.read(currentEngine().settings.dir, (history) => history.runs(MOST_RUNS)) ?? [];
  } catch (error) {
    status.cache = { error: messageOf(error) };
  }
  return status;
}

/** Talks with the JupyterLab extension: pushes the kernel's status, and carries out what buttons ask for. */
export class Comms {
  private readonly open = new Map<string, Message>();
  private readonly runs = new Map<string, WeakRef<RunLog>>();
  private timer?: NodeJS.Timeout;
  private disk?: Pick<KernelStatus, "cache" | "runs"> & { at: number };
  private isDiskStale = false;
  private sent = "";
  private outdated: OutdatedCell[] = [];
  private outdatedDueAt = 0;

  constructor(
    private readonly notebook: Notebook,
    private readonly runner: CellRunner,
    private readonly latestOwner: () => Owner,
  ) {}

  changed(run?: RunLog): void {
    this.isDiskStale = true;
    if (!run) this.outdatedDueAt = 0;
    if (run && !this.runs.has(run.model.id)) this.runs.set(run.model.id, new WeakRef(run));
  }

  /** Returns false for a message that is not for us. */
  receive(message: Message): boolean {
    const { wire } = this.notebook;
    const type = message.header.msg_type;
    const id = String(message.content.comm_id);
    if (type === "comm_open" ? message.content.target_name !== COMM_TARGET : !id.startsWith(COMM_TARGET))
      return false;
    wire.send(message, "status", { execution_state: "busy" });
    if (type === "comm_close") this.open.delete(id);
    else this.listenTo(id, message);
    const request = type === "comm_msg" ? (message.content.data as Request & { id: number }) : undefined;
    const answer = request && this.answer(request);
    // Those come as the user types.
    if (request?.method !== "cells") this.disk = undefined;
    [this.sent, this.outdatedDueAt] = ["", 0];
    this.pushStatus();
    if (answer) this.send(id, answer);
    wire.send(message, "status", { execution_state: "idle" });
    const running = this.notebook.runningRequest();
    if (running) wire.send(running, "status", { execution_state: "busy" });
    return true;
  }

  private listenTo(id: string, message: Message): void {
    this.open.delete(id);
    this.open.set(id, message);
    if (this.open.size > MOST_COMMS) this.open.delete(this.open.keys().next().value!);
    this.timer ??= setInterval(() => this.pushStatus(), STATUS_MS).unref();
  }

  private answer(request: Request & { id: number }): KernelMessage {
    try {
      return { id: request.id, view: this.carryOut(request) };
    } catch (error) {
      return { id: request?.id, error: messageOf(error) };
    }
  }

  private carryOut(request: Request): RunView | undefined {
    const { scheduler, tasks } = currentEngine();
    switch (request.method) {
      case "view": {
        const run = this.runs.get(request.run)?.deref();
        return run
          ? liveViewOf(run)
          : HistoryDatabase.read(currentEngine().settings.dir, (history) => history.view(request.run));
      }
      case "cells":
        return void this.runner.noteTexts(request.texts);
      case "afresh":
        return void this.runner.runAfresh(request.cell);
      case "cancelAll":
        return void scheduler.cancelAll(tasks.underWay.values());
      case "retryFailed":
        return void byHand(unfinishedTasks().at(-1)?.call.scope.owner ?? this.latestOwner(), retryFailed);
      case "clearCache":
        return void cache.clear();
      case "cancel":
      case "retry":
      case "recompute":
        return void actOn(tasks.find(request.task), request.method);
      default:
        throw new ConfigError(
          "This kernel's tslab-flow is older than the JupyterLab extension. Upgrade it, and restart the kernel.",
        );
    }
  }

  private pushStatus(): void {
    if (this.open.size === 0) return;
    const engine = currentEngine();
    const { underWay } = engine.tasks;
    const isDue =
      this.disk && this.isDiskStale && (underWay.size === 0 || performance.now() - this.disk.at > DISK_MS);
    if (!this.disk || isDue) {
      if (underWay.size === 0) recorderOf(engine).writeAll();
      this.disk = { ...fromDisk(), at: performance.now() };
      this.isDiskStale = false;
    }
    const executors = engine.executors.all().map(({ label, executor, poolIfStarted: pool }) => {
      return { label, kind: executor.kind, workers: pool?.workers() ?? [], blocks: pool?.blocks?.() ?? [] };
    });
    const status: KernelStatus = {
      session: SESSION,
      counts: totalCounts(engine.runs.tallies),
      executors,
      cache: this.disk.cache,
      runs: this.withLiveRuns(this.disk.runs),
      outdated: this.outdatedNow(),
    };
    if (this.sent === (this.sent = JSON.stringify(status))) return;
    for (const id of this.open.keys()) this.send(id, { status });
  }

  /** Files and values may change with no cell run, so they are looked at now and then, in a small share of the time. */
  private outdatedNow(): OutdatedCell[] {
    const startedAt = performance.now();
    if (startedAt < this.outdatedDueAt) return this.outdated;
    this.outdated = this.runner.outdated();
    this.outdatedDueAt = startedAt + Math.max(OUTDATED_MS, (performance.now() - startedAt) / OUTDATED_SHARE);
    return this.outdated;
  }

  /** The history hears of a run only every few seconds. */
  private withLiveRuns(recorded: RunSummary[]): RunSummary[] {
    const live = [...this.runs.values()].flatMap((reference): RunSummary[] => {
      const run = reference.deref();
      if (!run?.model.underWay) return [];
      const { model, owner, startedAt } = run;
      return [
        {
          id: model.id,
          label: owner.label ?? "",
          startedAt,
          endedAt: startedAt,
          counts: totalCounts(model.counts()),
          isUnderWay: true,
        },
      ];
    });
    const others = recorded.filter(({ id }) => !live.some((run) => run.id === id));
    return [...live, ...others].sort((a, b) => b.startedAt - a.startedAt).slice(0, MOST_RUNS);
  }

  private send(id: string, data: KernelMessage): void {
    this.notebook.wire.send(this.open.get(id)!, "comm_msg", { comm_id: id, data });
  }
}
