import type { Graph } from "../../codec";
import type { ShellSettings } from "../../io";
import type { Later } from "../../support/later";
import type { Execution } from "../attempts/execution";
import { describeFiles, type TaskFile } from "../calls/declared-files";
import type { Task } from "../tasks/task";
import { shellSettingsOf, type Stored, streamsOf } from "./redirects";
import type { Completion, Step } from "./step";
import { hasFiles, TaskFiles } from "./task-files";

/** Brings a task's inputs in before it runs, and checks and delivers its outputs afterwards. */
export class FileStep implements Step {
  readonly files: TaskFiles | undefined;
  /** For a shell app, from when `placeStreams` has been called. */
  shell: ShellSettings | undefined;

  constructor(private readonly execution: Execution) {
    const { engine, leader, whole, executor, isTracking } = execution;
    if (hasFiles(leader.call, whole))
      this.files = new TaskFiles(engine, leader.call, whole, executor, isTracking);
  }

  static isNeeded({ spec, call }: Task, whole: Graph | undefined): boolean {
    return spec.kind === "shell" || hasFiles(call, whole);
  }

  prepare(): Later {
    const { files, execution } = this;
    if (!files) return;
    const { info, call } = execution.leader;
    const declared = [...files.inputs, ...files.outputs];
    info.files = describeFiles(declared);
    call.scope.owner.follower?.noteDeclared(declared);
    return files.bringIn(execution.watcher());
  }

  /** Settles where a command's streams go. A cached call names its logs by its key. */
  placeStreams(stored?: Stored): void {
    const { execution } = this;
    if (this.shell || execution.leader.spec.kind !== "shell") return;
    this.shell = shellSettingsOf(execution.engine.settings.dir, execution.leader, stored);
    execution.redirects = streamsOf(this.shell).map(({ path }) => ({ path, role: "output" }));
  }

  /** What the task itself has written, once it has succeeded. */
  written(): TaskFile[] {
    return [...(this.files?.ownOutputs() ?? []), ...(this.execution.redirects ?? [])];
  }

  aroundAttempt(begin: () => void): void {
    this.placeStreams();
    this.files?.makeRoom();
    begin();
  }

  check({ children }: Completion): void {
    children?.delivered.forEach((url) => this.files?.delivered.add(url));
    this.files?.requireOutputs();
  }

  complete(): Later {
    return this.files?.sendOut(this.execution.watcher());
  }
}
