import { cache } from "../apps/cache";
import { retry, retryFailed, unfinishedTasks } from "../apps/mend";
import { HistoryDatabase } from "../history/database";
import { writeHistory } from "../history/recorder";
import {
  COMM_TARGET,
  type KernelMessage,
  type KernelStatus,
  type Request,
  type RunSummary,
  type TaskAction,
} from "../model/kernel-status";
import { type RunView, totalCounts } from "../model/run-view";
import { configuredStations } from "../runtime/executors";
import { cancel, cancelAll } from "../runtime/failures";
import { type Ledger, processCounts } from "../runtime/ledger";
import { findTask, underWay } from "../runtime/registry";
import { inScope } from "../runtime/scope";
import { flowDir } from "../runtime/settings";
import { cacheStore } from "../runtime/store";
import type { Owner, Task } from "../runtime/task";
import { ConfigError } from "../support/errors";
import { messageOf } from "../support/text";
import { liveViewOf, SESSION } from "./live-view";
import type { Notebook } from "./output";
import type { Message } from "./tslab";

const STATUS_MS = 500;
/** The cache and the history are on disk, and are looked at less often. */
const DISK_MS = 3000;
const MOST_RUNS = 20;
/** A page that is closed says nothing, so only the newest comms are kept. */
const MOST_COMMS = 8;

const byHand = <T>(owner: Owner, work: () => T): T => inScope({ owner, isByHand: true }, work);

function actOn(task: Task | undefined, action: TaskAction): void {
  if (!task || (action !== "cancel" && !task.call))
    throw new ConfigError("The kernel no longer has this task's arguments. Run its cell again.");
  if (action === "cancel") return void cancel(task);
  if (action === "retry" && task.successor) throw new ConfigError("This task has been tried again already.");
  const isBlocked = (other: Task): boolean => other.roots!.some((root) => task.roots?.includes(root));
  byHand(task.scope.owner, () =>
    action === "retry"
      ? retry([task, ...unfinishedTasks().filter(isBlocked)])
      : retry([task], { refresh: true }),
  );
}

function fromDisk(): Pick<KernelStatus, "cache" | "runs"> {
  const status: Pick<KernelStatus, "cache" | "runs"> = { cache: { entries: 0, bytes: 0 }, runs: [] };
  try {
    status.cache = cacheStore().usage();
    status.runs = HistoryDatabase.read(flowDir(), (history) => history.runs(MOST_RUNS)) ?? [];
  } catch (error) {
    status.cache = { error: messageOf(error) };
  }
  return status;
}

/** Talks with the JupyterLab extension: pushes the kernel's status, and carries out what buttons ask for. */
export class Comms {
  private readonly open = new Map<string, Message>();
  private readonly ledgers = new Map<string, WeakRef<Ledger>>();
  private timer?: NodeJS.Timeout;
  private disk?: Pick<KernelStatus, "cache" | "runs"> & { at: number };
  private isDiskStale = false;
  private sent = "";

  constructor(
    private readonly notebook: Notebook,
    private readonly latestOwner: () => Owner,
  ) {}

  changed(ledger?: Ledger): void {
    this.isDiskStale = true;
    if (ledger && !this.ledgers.has(ledger.model.id)) this.ledgers.set(ledger.model.id, new WeakRef(ledger));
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
    if (type === "comm_msg") this.send(id, this.answer(message.content.data as Request & { id: number }));
    this.disk = undefined;
    this.sent = "";
    this.pushStatus();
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
    switch (request.method) {
      case "view": {
        const ledger = this.ledgers.get(request.run)?.deref();
        return ledger
          ? liveViewOf(ledger)
          : HistoryDatabase.read(flowDir(), (history) => history.view(request.run));
      }
      case "cancelAll":
        return void cancelAll(underWay.values());
      case "retryFailed":
        return void byHand(unfinishedTasks().at(-1)?.scope.owner ?? this.latestOwner(), retryFailed);
      case "clearCache":
        return void cache.clear();
      case "cancel":
      case "retry":
      case "recompute":
        return void actOn(findTask(request.task), request.method);
      default:
        throw new ConfigError(
          "This kernel's tslab-flow is older than the JupyterLab extension. Upgrade it, and restart the kernel.",
        );
    }
  }

  private pushStatus(): void {
    if (this.open.size === 0) return;
    const isDue =
      this.disk && this.isDiskStale && (underWay.size === 0 || performance.now() - this.disk.at > DISK_MS);
    if (!this.disk || isDue) {
      if (underWay.size === 0) writeHistory();
      this.disk = { ...fromDisk(), at: performance.now() };
      this.isDiskStale = false;
    }
    const executors = [...configuredStations().values()].map(({ label, executor, poolIfStarted: pool }) => {
      return { label, kind: executor.kind, workers: pool?.workers() ?? [], blocks: pool?.blocks?.() ?? [] };
    });
    const status: KernelStatus = {
      session: SESSION,
      counts: processCounts,
      executors,
      cache: this.disk.cache,
      runs: this.withLiveRuns(this.disk.runs),
    };
    if (this.sent === (this.sent = JSON.stringify(status))) return;
    for (const id of this.open.keys()) this.send(id, { status });
  }

  /** The history hears of a run only every few seconds. */
  private withLiveRuns(recorded: RunSummary[]): RunSummary[] {
    const live = [...this.ledgers.values()].flatMap((reference): RunSummary[] => {
      const ledger = reference.deref();
      if (!ledger?.model.underWay) return [];
      const { model, owner, startedAt } = ledger;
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
