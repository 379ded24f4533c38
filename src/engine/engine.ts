import { ValueStore } from "../codec";
import { ConfigError } from "../support/errors";
import { openLog } from "../support/log";
import { messageOf } from "../support/text";
import { type KernelAttempt, type PoolNotice, ReadTracker } from "../workers";
import { readSettings } from "./check-settings";
import { BackPressure } from "./dataflow/back-pressure";
import { Environments } from "./environments";
import { EngineEvents } from "./events";
import { Executors } from "./executors";
import { FailureTracker } from "./failures/tracker";
import { hear } from "./notices";
import type { EngineParts } from "./parts";
import { Registry } from "./registry";
import { Resources } from "./resources";
import { RunLogs } from "./run-log";
import { Scheduler } from "./scheduler";
import { Configuration, type Settings } from "./settings";
import { Stores } from "./stores";
import { releaseIfLarge } from "./tasks/call";
import type { Owner, Task, Work } from "./tasks/task";

/** Holding a stage back goes through the queues, so it must not happen for every result. */
const LEAST_BACKLOG = 8e6;

function applyLog(log: Settings["log"]): void {
  try {
    openLog(log === true ? { write: (line) => process.stderr.write(line) } : log || undefined);
  } catch (error) {
    throw new ConfigError(`configure(): "log" cannot be opened: ${messageOf(error)}`);
  }
}

/** Owns the settings, executors, stores, events and tasks under way. Closing it ends them all. */
export class Engine implements EngineParts {
  readonly settings = new Configuration();
  readonly events = new EngineEvents();
  readonly tasks = new Registry();
  readonly environments = new Environments();
  readonly stores = new Stores(this.settings);
  readonly values = new ValueStore(this.settings);
  readonly notify = (notice: PoolNotice): void => hear(this, notice);
  readonly executors = new Executors({
    dir: () => this.settings.dir,
    notify: this.notify,
    values: this.values,
  });
  readonly backPressure = new BackPressure<KernelAttempt>({
    limit: () => Math.max(this.settings.memory / 2, LEAST_BACKLOG),
    withdraw: (test) => this.executors.withdraw(test),
    resume: (attempt) => attempt.enqueue(),
  });
  readonly resources = new Resources(this.tasks, this.executors);
  /** The cached calls under way, by the key under which others may share their work. */
  readonly sharedWork = new Map<string, Work>();
  readonly reads: ReadTracker;
  readonly runs: RunLogs;
  readonly failures: FailureTracker;
  readonly scheduler: Scheduler;

  /** From `previous` it takes over the counts, the failures that have yet to be shown, and what the kernel's packages have read. */
  constructor(launch: (engine: Engine, task: Task) => void, previous?: Engine) {
    this.runs = new RunLogs(this.settings, previous?.runs.tallies);
    this.reads = previous?.reads ?? new ReadTracker();
    this.failures = previous?.failures ?? new FailureTracker();
    this.scheduler = new Scheduler(this, (task) => launch(this, task));
  }

  configure(changes: Settings): void {
    const { settings } = this;
    const { system, defaults } = readSettings(changes);
    if ("log" in system && system.log !== settings.system.log) applyLog(system.log);
    if ("executors" in system) this.executors.replace(system.executors);
    settings.system = { ...settings.system, ...system };
    settings.defaults = { ...settings.defaults, ...defaults };
  }

  /** A cell is being run again, so what it had registered goes. */
  supersede(owner: Owner): void {
    owner.isSuperseded = true;
    for (const task of owner.tasksSubmitted > 0 ? this.tasks.ended() : [])
      if (task.call.scope.owner === owner && task.call.snapshot) releaseIfLarge(task);
    this.environments.removeThoseOf(owner);
    this.resources.retire((definition) => definition.owner === owner);
  }

  async waitAll(): Promise<void> {
    const { underWay } = this.tasks;
    // Code that awaited the last task gets a turn, and may submit more.
    do {
      if (underWay.size > 0) {
        await new Promise<void>((resolve) => {
          const unsubscribe = this.events.idle.subscribe(() => (unsubscribe(), resolve()));
        });
      }
      await new Promise(setImmediate);
    } while (underWay.size > 0);
    this.stores.flushAfterTasks();
  }

  /** Tasks and stores are done with when this returns; the promise is for workers and machines. */
  close(): Promise<void> {
    // A kept cluster goes on with these.
    const isLeft = ({ work, state }: Task): boolean =>
      this.executors.areLeft && state === "running" && work?.keep !== undefined;
    this.scheduler.cancelAll(
      this.tasks.underWay.values().filter((task) => !isLeft(task)),
      "shutdown() was called",
    );
    this.events.closing.emit();
    this.stores.close();
    return Promise.all([this.resources.close(), this.executors.close()])
      .then(() => {})
      .finally(() => this.values.close());
  }
}
