import { currentEngine } from "../../api";
import type { FileRecord } from "../../cache";
import type { CellSource, Script } from "../../capture";
import { NONE } from "../../codec";
import { type Follower, type Owner, successOf, type Task, withIndirect } from "../../engine";
import type { Reading } from "../../io";
import { displayPath } from "../../support/paths";
import { headline } from "../../support/text";
import { formatDuration } from "../../views/format";
import { FileLog, type IndirectReads, type Observations, type Writing } from "../../workers";
import { CachedCell, NotStored } from "../cached/cached-cell";
import { CELL_FORMAT } from "../cached/key";
import { watchEffects } from "../cached/side-effects";
import type { StoredOutput } from "../cached/stored-names";
import { recordUsedFiles } from "../cached/used-files";
import type { CompiledCell } from "../compiler/cell";
import type { CellFiles } from "../outdated/cell-files";
import { GLOBAL } from "../outdated/insides";
import type { Run } from "../outdated/runs";
import type { Beginning, Tracker } from "../outdated/tracker";
import type { LocalModules } from "./local-modules";
import type { Variables } from "./variables";

/** What all cells of a kernel share. */
export interface Workspace {
  variables: Variables;
  tracker: Tracker;
  modules: LocalModules;
}

/** What a cached cell needs of the notebook. */
export interface CellOutputs {
  /** Shows the one line about caching, in place of any earlier one. */
  note(text: string): void;
  /** From now on, collects the cell's outputs. The function that it returns gives them, or throws `NotStored`. */
  record(): () => StoredOutput[];
  replay(outputs: StoredOutput[]): void;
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
  isTracking = false;
  /** Takes what the cell's own code does with files, while that runs. */
  log?: FileLog;
  private readonly files: CellFiles;
  private readonly beginning: Beginning;
  private readonly ofTasks = new Map<string, FileRecord>();
  private readonly writtenByTasks: Writing[] = [];
  private ms = 0;
  private closed?: { log: FileLog; readings: Reading[] };
  private settle: () => string[] = () => [];
  private failedTask?: string;
  /** Set while a cached cell runs. */
  private attempt?: {
    cell: CachedCell;
    stage: CellOutputs;
    why: string;
    startedAt: number;
    outputs(): StoredOutput[];
    effect(): string | undefined;
  };

  constructor(
    private readonly workspace: Workspace,
    private readonly owner: Owner,
    { label, cellId, typed = "" }: CellSource,
    private readonly compiled: CompiledCell,
  ) {
    workspace.variables.expect(compiled.awaited);
    this.beginning = workspace.tracker.begin({ label, id: cellId, typed, compiled });
    this.files = this.beginning.run.files;
  }

  /** To be called just before the cell's code runs. */
  start(): void {
    this.settle = this.workspace.variables.follow(this.compiled.declared);
    this.log = new FileLog();
  }

  /** Restores the cell, or else runs it. */
  async restoreOrRun(
    { script, require, run }: Runnable,
    stage: CellOutputs,
    isAfresh: boolean,
  ): Promise<unknown> {
    const { compiled } = this;
    const { declared, outline } = this.beginning;
    const { imported, importing } = outline;
    const { variables } = this.workspace;
    const globals = [...this.beginning.run.reads.keys()].filter((name) => name.startsWith(GLOBAL)).sort();
    const subject = {
      format: CELL_FORMAT,
      script,
      compiled: compiled.code,
      declared,
      globals,
      variables,
      require,
    };
    const cell = new CachedCell(
      subject,
      compiled,
      declared.filter((name) => !imported.has(name)),
    );
    // The key has the exports of the cell's local modules, and cannot wait for one.
    await this.workspace.modules.preloadAll(compiled.specifiers.filter((each) => each.startsWith(".")));
    const { system, defaults } = currentEngine().settings;
    const found =
      system.caching === false
        ? new NotStored("caching is off.")
        : await cell.lookUp(isAfresh || defaults.refresh === true).catch(asNotStored);
    if (this.owner.interruptedAt !== undefined) return;
    if (typeof found === "object" && "values" in found) {
      this.settle = variables.follow(new Map([...compiled.declared].filter(([name]) => imported.has(name))));
      await run(compiled.scriptOf(importing));
      if (this.owner.interruptedAt !== undefined) return;
      for (const [name, value] of found.values) variables.set(name, value);
      this.files.noteDeclared(found.files);
      stage.note(`Restored from the cache; saved ${formatDuration(found.ms)}.`);
      return stage.replay(found.outputs);
    }
    stage.note(
      typeof found === "string" ? `Running, since ${because(found)}.` : `Not stored: ${found.message}`,
    );
    this.start();
    if (typeof found === "string") {
      this.isTracking = true;
      this.log!.noteNames(cell.paths);
      this.attempt = {
        cell,
        stage,
        why: because(found),
        startedAt: performance.now(),
        outputs: stage.record(),
        effect: watchEffects(this.owner),
      };
    }
    return run();
  }

  /** To be called as soon as the cell's code has ended. Returns the names that it did not get to, which are as before again. */
  stop(hasSucceeded: boolean): string[] {
    const { log, beginning } = this;
    this.log = undefined;
    this.ms = performance.now() - (this.attempt?.startedAt ?? 0);
    const pending = this.settle();
    const unreached = hasSucceeded ? [] : log ? pending : beginning.declared;
    // A variable in a block that was not entered is never given a value.
    if (hasSucceeded) for (const name of pending) this.workspace.variables.set(name, undefined);
    this.closed = log && { log, readings: log.close() ?? [] };
    return unreached;
  }

  /** Tells the tracker what the cell has done. */
  record(ending: Run["ending"], unreached: string[]): void {
    const { files, beginning } = this;
    for (const { path } of this.closed?.log.writings() ?? []) files.noteWritten(path);
    files.noteReadings(this.closed?.readings ?? []);
    files.noteDeclared(
      this.workspace.modules
        .filesUnder(beginning.outline.specifiers)
        .map((path) => ({ path, role: "input" })),
    );
    const { tracker } = this.workspace;
    tracker.noteVariables(beginning, this.closed?.log.variables ?? []);
    const setups = currentEngine().environments.setups.filter(({ owner }) => owner === this.owner);
    tracker.end(beginning, ending, unreached, setups);
  }

  /** Stores a cached cell that has run, once its outputs are complete. */
  async conclude(hasSucceeded: boolean): Promise<void> {
    const { attempt } = this;
    if (!attempt) return;
    [this.attempt, this.isTracking] = [undefined, false];
    try {
      const [effect, outputs] = [attempt.effect(), attempt.outputs()];
      if (!hasSucceeded)
        throw new NotStored(this.owner.interruptedAt === undefined ? "it failed." : "it was interrupted.");
      if (effect ?? this.failedTask) throw new NotStored(effect ?? this.failedTask);
      const { tracker } = this.workspace;
      await attempt.cell.store(
        { outputs },
        this.closed!.log,
        (indirect) => this.usedFiles(indirect),
        this.ms,
        (name) => (tracker.settle(), tracker.names.digestOf(name)),
      );
      attempt.stage.note(`Ran, since ${attempt.why}; now stored.`);
    } catch (error) {
      attempt.stage.note(`Not stored: ${asNotStored(error).message}`);
    }
  }

  noteSeen({ files = [], written = [], variables = [] }: Observations): void {
    this.workspace.tracker.noteVariables(this.beginning, variables);
    for (const writing of written) {
      this.files.noteWritten(writing.path);
      if (this.isTracking) this.writtenByTasks.push(writing);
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
    if (!this.isTracking || (task.isHidden && task.spec.kind === "join")) return;
    const { name, options } = task.spec;
    for (const record of used ?? [])
      this.ofTasks.set(`${record.url ?? record.path} ${record.look} ${record.role}`, record);
    if (options.refresh)
      this.failedTask ??= `"${name}" has \`refresh\`, and must run every time. Move its call to a cell that is not cached.`;
    if (used) return;
    this.failedTask ??=
      task.state === "done"
        ? `"${name}" gave a Fail, or something that it read changed while it ran. Run the cell again.`
        : `its task "${name}" did not succeed. Cache the app instead, with { cache: true }.`;
  }

  private async usedFiles(indirect: IndirectReads | undefined): Promise<FileRecord[]> {
    const { log, readings } = this.closed!;
    const rewritten = log.rewritten();
    if (rewritten)
      throw new NotStored(`it changes ${displayPath(rewritten)}, which it has read. Write to another file.`);
    const files = await recordUsedFiles(
      currentEngine(),
      withIndirect(readings, indirect),
      [...log.writings(), ...this.writtenByTasks],
      [...this.ofTasks.values()],
    );
    if (!files) throw new NotStored("a file that it read changed while it ran. Run it again.");
    return files;
  }
}

const asNotStored = (error: unknown): NotStored =>
  error instanceof NotStored ? error : new NotStored(headline(error).split("\n")[0]);

const because = (detail: string): string =>
  detail === "no earlier result" ? "it has no earlier result" : detail;
