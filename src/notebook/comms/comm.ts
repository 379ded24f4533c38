import {
  cache,
  currentEngine,
  failedTasks,
  futureOf,
  onEveryEngine,
  recompute,
  replay,
  rerun,
} from "../../api";
import { inScope, latest, type Owner, type RunLog, type Task } from "../../engine";
import { ConfigError } from "../../support/errors";
import type { Later } from "../../support/later";
import { renameNotebook } from "../../support/notebook";
import { messageOf } from "../../support/text";
import {
  type Answer,
  COMM_TARGET,
  type KernelMessage,
  type KernelStatus,
  type OutdatedCell,
  type Request,
  statusOf,
  type TableRequest,
  type TaskAction,
} from "../../views/model";
import type { CellRunner } from "../kernel/runner";
import type { Message } from "../kernel/tslab";
import { outdatedIn, prepareNext } from "../outdated/outdated";
import type { OutputChannel } from "../outputs/output";
import { tables, valuesOfTask } from "../outputs/values";
import { CommTarget } from "./comm-target";
import { labelOfExecutor, StatusReader } from "./status";
import { isTimeRequest, TaskRecords } from "./task-records";

const [STATUS_MS, AFTER_CELL_MS] = [500, 60];
const [OUTDATED_MS, OUTDATED_SHARE] = [900, 0.01];
const MOST_COMMS = 8;

const isTableRequest = (request: Request): request is TableRequest => request.method.startsWith("table");

const byHand = <T>(owner: Owner, work: () => T): T => inScope({ owner, isByHand: true }, work);

function actOn(known: Task | undefined, { method, data }: Extract<Request, { method: TaskAction }>): void {
  const task = known && latest(known);
  if (!task || (method !== "cancel" && !task.call.snapshot))
    throw new ConfigError("The kernel no longer has this task's arguments. Run its cell again.");
  if (method === "cancel") return void currentEngine().scheduler.cancel(task);
  if (method === "replay") return void byHand(task.call.scope.owner, () => replay(futureOf(task)));
  if (!task.outcome || (method === "retry" && statusOf(task.info) === "ran"))
    throw new ConfigError("This task has been tried again already.");
  byHand(task.call.scope.owner, () => (method === "retry" ? rerun([task], { data }) : recompute(task, data)));
}

function retryAll(run: string | undefined): void {
  const { runs } = currentEngine();
  const wanted = failedTasks().filter((task) => run === undefined || runs.of(task).model.id === run);
  if (wanted.length === 0 || byHand(wanted.at(-1)!.call.scope.owner, () => rerun(wanted)).length === 0)
    throw new ConfigError(
      "There is nothing to retry. Tasks of a cell that has been run again since are left out.",
    );
}

async function logOf({ executor, block }: { executor: string; block: string }): Promise<string> {
  const named = currentEngine()
    .executors.inUse()
    .find((each) => labelOfExecutor(each) === executor);
  const text = await named?.poolIfStarted?.logOf?.(block);
  if (text === undefined) throw new ConfigError(`Block ${block} has been released, and its log with it.`);
  return text;
}

/** Talks with the JupyterLab extension: pushes the kernel's status, and carries out what buttons ask for. */
export class Comms extends CommTarget<KernelMessage> {
  /** The comms whose side panel is open. */
  private readonly watchers = new Set<string>();
  private readonly reader = new StatusReader();
  private readonly records = new TaskRecords();
  private timer?: NodeJS.Timeout;
  private sent = "";
  private outdated: OutdatedCell[] = [];
  private outdatedDueAt = 0;

  constructor(
    notebook: OutputChannel,
    private readonly runner: CellRunner,
  ) {
    super(notebook, COMM_TARGET, MOST_COMMS);
    onEveryEngine((engine) => this.records.follow(engine));
  }

  changed(run?: RunLog): void {
    this.reader.changed(run);
    if (run) return;
    // A cell has ended. Unless the next follows at once, its marks should not lag.
    this.outdatedDueAt = 0;
    setTimeout(() => this.notebook.runningRequest() || this.pushStatus(), AFTER_CELL_MS).unref();
  }

  protected take(type: string, id: string, message: Message): void {
    if (type !== "comm_close") {
      this.keepOpen(id, message);
      this.timer ??= setInterval(() => this.pushStatus(), STATUS_MS).unref();
    }
    const request = type === "comm_msg" ? (message.content.data as Request & { id: number }) : undefined;
    const answer = request && this.answer(request, id);
    // An open timeline or table asks again and again, and changes nothing.
    if (!request || !(isTimeRequest(request) || isTableRequest(request))) {
      // Those come as the user types.
      if (request?.method !== "cells") this.reader.forget();
      [this.sent, this.outdatedDueAt] = ["", 0];
      this.pushStatus();
    }
    if (answer instanceof Promise) void answer.then((late) => this.open.has(id) && this.send(id, late));
    else if (answer) this.send(id, answer);
  }

  private answer(request: Request & { id: number }, comm: string): Answer | Promise<Answer> {
    const { id } = request;
    const refuse = (error: unknown): Answer => ({ id, error: messageOf(error) });
    try {
      const found = this.carryOut(request, comm);
      return found instanceof Promise ? found.then((late) => ({ id, ...late }), refuse) : { id, ...found };
    } catch (error) {
      return refuse(error);
    }
  }

  private carryOut(request: Request, comm: string): Later<Omit<Answer, "id">> | void {
    if (isTimeRequest(request)) return this.records.answer(request);
    if (isTableRequest(request)) return tables.answer(request);
    const { scheduler, tasks } = currentEngine();
    switch (request.method) {
      case "view":
        return { view: this.reader.runs.view(request.run) };
      case "taskValues":
        return valuesOfTask(tasks.find(request.task), request.part).then((bundles) => ({ bundles }));
      case "nextOutdated":
        return { next: prepareNext(this.runner.tracker, request.done) };
      case "blockLog":
        return logOf(request).then((text) => ({ text }));
      case "page":
        renameNotebook(String(request.notebook));
        return void this.watchers[request.isWatched ? "add" : "delete"](comm);
      case "clearCache":
        cache.clear(request.app);
        return void this.reader.listApps();
      case "listApps":
        return void this.reader.listApps();
      case "cells":
        if (!this.reader.runs.cellIds) this.reader.forget();
        this.reader.runs.cellIds = new Set(request.order);
        return void this.runner.notePage(request.page, request.order, request.texts);
      case "afresh":
        return void this.runner.afresh.add(request.cell);
      case "cancelAll":
        return void scheduler.cancelAll(tasks.underWay.values());
      case "retryFailed":
        return retryAll(request.run);
      case "cancel":
      case "retry":
      case "recompute":
      case "replay":
        return void actOn(tasks.find(request.task), request);
      default:
        throw new ConfigError(
          "This kernel's tslab-flow is older than the JupyterLab extension. Upgrade it, and restart the kernel.",
        );
    }
  }

  private pushStatus(): void {
    if (this.open.size === 0) return;
    const isWatched = [...this.open.keys()].some((id) => this.watchers.has(id));
    const status: KernelStatus = { ...this.reader.read(isWatched), outdated: this.outdatedNow() };
    if (this.sent === (this.sent = JSON.stringify(status))) return;
    for (const id of this.open.keys()) this.send(id, { status });
  }

  /** Files and values may change with no cell run, so they are looked at now and then, in a small share of the time. */
  private outdatedNow(): OutdatedCell[] {
    const startedAt = performance.now();
    if (startedAt < this.outdatedDueAt) return this.outdated;
    this.outdated = outdatedIn(this.runner.tracker);
    this.outdatedDueAt = startedAt + Math.max(OUTDATED_MS, (performance.now() - startedAt) / OUTDATED_SHARE);
    return this.outdated;
  }
}
