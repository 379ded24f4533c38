import { currentEngine } from "../../api";
import type { FileRecord } from "../../cache";
import type { CellSource, Script } from "../../capture";
import { NONE } from "../../codec";
import { type Follower, type Owner, successOf, type Task } from "../../engine";
import { formatDuration } from "../../views/format";
import { FileLog, type Observations } from "../../workers";
import { asNotStored, lookUp, NotStored } from "../cached/cached-cell";
import { CELL_FORMAT, type CellSubject } from "../cached/key";
import { type Ended, Recording } from "../cached/recording";
import type { CompiledCell } from "../compiler/cell";
import type { CellFiles } from "../outdated/cell-files";
import { GLOBAL } from "../outdated/insides";
import type { Run } from "../outdated/runs";
import type { Beginning, Tracker } from "../outdated/tracker";
import type { CachedOutputs } from "../outputs/cached-outputs";
import type { LocalModules } from "./local-modules";
import type { Variables } from "./variables";

/** What all cells of a kernel share. */
export interface Workspace {
  variables: Variables;
  tracker: Tracker;
  modules: LocalModules;
}

/** A cell's code, ready to run. */
export interface Runnable {
  script: Script;
  require: NodeJS.Require;
  /** With a text, that runs in its place. */
  run(text?: string): unknown;
}

/** Follows one run of a cell and its tasks, and restores or stores it if it is cached. */
export class CellExecution implements Follower {
  /** Takes what the cell's own code does with files, while that runs. */
  log?: FileLog;
  private readonly files: CellFiles;
  private readonly beginning: Beginning;
  private ended?: Ended;
  private settle: () => string[] = () => [];
  /** Set while a cached cell runs. */
  private recording?: Recording;

  constructor(
    private readonly workspace: Workspace,
    private readonly owner: Owner,
    source: CellSource,
    private readonly compiled: CompiledCell,
  ) {
    workspace.variables.expect(compiled.awaited);
    this.beginning = workspace.tracker.begin(source, compiled);
    this.files = this.beginning.run.files;
  }

  get isTracking(): boolean {
    return this.recording !== undefined;
  }

  /** To be called just before the cell's code runs. */
  start(): void {
    this.settle = this.workspace.variables.follow(this.compiled.declared);
    this.log = new FileLog();
  }

  /** Restores the cell, or else runs it. */
  async restoreOrRun(
    { script, require, run }: Runnable,
    stage: CachedOutputs,
    isAfresh: boolean,
  ): Promise<unknown> {
    const { compiled, owner } = this;
    const { declared, outline } = this.beginning;
    const { imported, importing } = outline;
    const { variables, modules } = this.workspace;
    const subject: CellSubject = {
      format: CELL_FORMAT,
      script,
      compiled,
      code: compiled.code,
      declared,
      names: declared.filter((name) => !imported.has(name)),
      globals: [...this.beginning.run.reads.keys()].filter((name) => name.startsWith(GLOBAL)).sort(),
      variables,
      require,
    };
    // The key has the exports of the cell's local modules, and cannot wait for one.
    await modules.preloadAll(compiled.specifiers.filter((each) => each.startsWith(".")));
    const found = await lookUp(subject, isAfresh).catch(asNotStored);
    if (owner.interruptedAt !== undefined) return;
    if ("values" in found) {
      this.settle = variables.follow(new Map([...compiled.declared].filter(([name]) => imported.has(name))));
      await run(compiled.scriptOf(importing));
      if (owner.interruptedAt !== undefined) return;
      for (const [name, value] of found.values) variables.set(name, value);
      this.files.noteDeclared(found.files);
      stage.note(`Restored from the cache; saved ${formatDuration(found.ms)}.`);
      return stage.replay(found.outputs);
    }
    stage.note(found instanceof NotStored ? `Not stored: ${found.message}` : `Running, since ${found.why}.`);
    this.start();
    if (!(found instanceof NotStored)) {
      this.log!.noteNames(found.paths);
      this.recording = new Recording(subject, found, stage, owner);
    }
    return run();
  }

  /** To be called as soon as the cell's code has ended. Returns the names that it did not get to, which are as before again. */
  stop(hasSucceeded: boolean): string[] {
    const { log, beginning } = this;
    this.log = undefined;
    const pending = this.settle();
    const unreached = hasSucceeded ? [] : log ? pending : beginning.declared;
    // A variable in a block that was not entered is never given a value.
    if (hasSucceeded) for (const name of pending) this.workspace.variables.set(name, undefined);
    this.ended = log && { log, at: performance.now(), readings: log.close() ?? [] };
    return unreached;
  }

  /** Tells the tracker what the cell has done. */
  record(ending: Run["ending"], unreached: string[]): void {
    const { files, beginning, ended } = this;
    const { tracker, modules } = this.workspace;
    for (const { path } of ended?.log.writings() ?? []) files.noteWritten(path);
    files.noteReadings(ended?.readings ?? []);
    files.noteDeclared(modules.filesUnder(beginning.run.specifiers).map((path) => ({ path, role: "input" })));
    tracker.noteVariables(beginning, ended?.log.variables ?? []);
    const setups = currentEngine().environments.setups.filter(({ owner }) => owner === this.owner);
    tracker.end(beginning, ending, unreached, setups);
  }

  /** Stores a cached cell that has run, once its outputs are complete. */
  async conclude(hasSucceeded: boolean): Promise<void> {
    const { recording } = this;
    const { tracker } = this.workspace;
    this.recording = undefined;
    await recording?.conclude(
      hasSucceeded,
      this.ended!,
      (name) => (tracker.settle(), tracker.names.digestOf(name)),
    );
  }

  noteSeen({ files = [], written = [], variables = [] }: Observations): void {
    this.workspace.tracker.noteVariables(this.beginning, variables);
    for (const writing of written) {
      this.files.noteWritten(writing.path);
      this.recording?.writtenByTasks.push(writing);
    }
    this.files.noteReadings(files);
  }

  noteDeclared(files: Omit<FileRecord, "digest">[]): void {
    this.files.noteDeclared(files);
  }

  taskSettled(task: Task): void {
    const used = successOf(task)?.filesUsed;
    if (used && used.length > 0) this.files.noteDeclared(used);
    for (const { path, url } of task.call.outputs ?? NONE) if (!url) this.files.noteWritten(path);
    this.recording?.taskSettled(task);
  }
}
