import vm from "node:vm";
import { currentEngine, settleEarlierCells } from "../../api";
import {
  identifyScript,
  importDefault,
  LAST_NAME,
  newImportStar,
  registerScript,
  watchAfresh,
} from "../../capture";
import { stoppable, tracedOwner } from "../../engine";
import { alreadyShown } from "../../monitoring";
import { PROJECT_DIR } from "../../support/paths";
import { hasStrayMark, isMarked } from "../../views/model";
import { type Call, enterApp, logFilesOutsideJobs, watchAddons } from "../../workers";
import { CellExecution, type Workspace } from "../cells/execution";
import { CELL_FILE, importMeta, LocalModules } from "../cells/local-modules";
import { Variables } from "../cells/variables";
import type { Completions } from "../compiler/assist";
import type { CompiledCell } from "../compiler/cell";
import { Compiler } from "../compiler/compiler";
import { tagsOf } from "../compiler/source";
import { followCells } from "../outdated/outdated";
import type { Run } from "../outdated/runs";
import { Tracker } from "../outdated/tracker";
import { CachedOutputs } from "../outputs/cached-outputs";
import type { OutputChannel } from "../outputs/output";
import type { Cell } from "./cell";
import type { Past, Tslab, TslabExecutor } from "./tslab";

/** Jupyter counts positions in code points. */
const toOffset = (text: string, position: number): number => [...text].slice(0, position).join("").length;
const toPosition = (text: string, offset: number): number => [...text.slice(0, offset)].length;

/** Takes the place of tslab's executor: it compiles each cell, and runs or restores it. */
export class CellRunner implements TslabExecutor, Workspace {
  readonly compiler: Compiler;
  readonly modules: LocalModules;
  readonly variables: Variables;
  readonly tracker: Tracker;
  /** The ids of the cells whose next run is to leave its stored result aside. */
  readonly afresh = new Set<string | undefined>();
  /** As the user's own is, until the user replaces it. */
  private readonly print = console.log;

  constructor(
    tslab: Tslab,
    private readonly notebook: OutputChannel,
    private readonly running: () => Cell,
  ) {
    this.compiler = new Compiler(PROJECT_DIR, tslab.isJavaScript);
    const modules = (this.modules = new LocalModules(this.compiler, tslab.publicApi));
    this.variables = new Variables(tslab.table, (from) => modules.readerOf(from));
    this.tracker = new Tracker(this.variables, this.compiler, modules);
    if (!("__tslab__" in globalThis))
      Reflect.set(globalThis, "__tslab__", { exports: tslab.table, require: modules.requireFrom(CELL_FILE) });
    followCells(this.tracker);
    watchAddons();
    logFilesOutsideJobs(() => (tracedOwner() as Cell | undefined)?.follower?.log);
  }

  /** Returns whether the cell has succeeded. */
  async execute(text: string): Promise<boolean> {
    const cell = this.running();
    const { variables, modules, tracker } = this;
    const tags = tagsOf(text);
    // Before modules are loaded again, which the last cell has not done.
    tracker.settle();
    tracker.order.noteDeleted(cell.request.metadata.deletedCells ?? []);
    this.dropSettingsOfDeleted();
    // As in tslab, these do not run, and a module's errors do not fail its cell.
    if (tags.module) cell.complain(this.compiler.defineModule(text, tags), false);
    if (tags.module || tags.browser) return (this.noteUnrun(cell, "done"), true);
    let compiled: ReturnType<Compiler["compile"]> | undefined;
    try {
      await cell.unlessStopped(modules.refresh(variables.specifiers));
      compiled = this.compiler.compile(text, variables.earlier, cell.id);
      if (Array.isArray(compiled)) cell.complain(compiled);
      else await cell.unlessStopped(this.run(cell, compiled));
      const last = variables.peek(LAST_NAME);
      if (cell.interruptedAt === undefined) this.show(cell, last);
    } catch (error) {
      if (cell.interruptedAt === undefined) cell.fail(error);
    }
    // Stop may have been heard, and not yet been carried out.
    if (cell.interruptedAt !== undefined) await cell.stopped;
    cell.hasEnded = true;
    variables.set(LAST_NAME, undefined);
    if (compiled && !Array.isArray(compiled)) await this.end(cell, compiled);
    // With no id, the corrected cell could not be told to be the same.
    else if (cell.id !== undefined)
      this.noteUnrun(cell, cell.interruptedAt === undefined ? "refused" : "stopped");
    return !cell.hasFailed;
  }

  complete(text: string, position: number): Completions {
    const { start, end, candidates } = this.compiler.complete(text, toOffset(text, position));
    return { start: toPosition(text, start), end: toPosition(text, end), candidates };
  }

  inspect(text: string, position: number): unknown {
    return this.compiler.explain(text, toOffset(text, position));
  }

  close(): void {}

  /** Takes in the cells that a plain tslab kernel has run, up to the one that imported the library. */
  takeOver(cell: Cell, { declarations, modules }: Past): void {
    const { variables, tracker } = this;
    const imports = new Map(this.compiler.adopt(declarations));
    this.modules.adopt(modules);
    settleEarlierCells();
    variables.set(LAST_NAME, undefined);
    // tslab keeps no types of a cell that has failed, and the marks need to know what the cell declares.
    const compiled = this.compiler.compile(cell.source.typed!, variables.earlier, cell.id);
    if (!Array.isArray(compiled)) {
      const unreached = [...compiled.declared.keys()].filter(
        (name) => cell.hasFailed && variables.peek(name) === undefined,
      );
      compiled.commit(unreached);
      const execution = new CellExecution(this, cell, cell.source, compiled);
      tracker.first = tracker.running;
      execution.record(endingOf(cell), unreached);
    }
    for (const [name, from] of imports)
      if (variables.has(name) && from.specifier.startsWith(".")) variables.link(name, from);
  }

  notePage(name: string, order: string[], texts: Record<string, string>): void {
    this.tracker.order.notePage(name, order, texts);
    this.dropSettingsOfDeleted();
  }

  private dropSettingsOfDeleted(): void {
    const { order } = this.tracker;
    currentEngine().environments.remove(({ owner, module }) => !module && order.isDeleted(owner.id));
  }

  /** For a cell none of whose code has run. */
  private noteUnrun(cell: Cell, ending: Run["ending"]): void {
    const beginning = this.tracker.begin(cell.source);
    const values = beginning.source.declared.flatMap(({ name, kind }) =>
      kind === "type" || ending === "done" ? [] : name,
    );
    this.tracker.end(beginning, ending, values);
  }

  private async run(cell: Cell, compiled: CompiledCell): Promise<unknown> {
    const { variables, modules } = this;
    const { text, sourceMaps, declared } = compiled;
    const script = registerScript({ ...cell.source, sourceMaps, declared: new Set(declared.keys()) }, text);
    const require = modules.requireFrom(CELL_FILE, text);
    modules.expectForEffect(compiled.forEffect, CELL_FILE, cell.label);
    watchAfresh();
    const preload = (specifier: string): unknown => modules.preload(specifier);
    const meta = importMeta(CELL_FILE);
    const given = [variables.exports, require, preload, meta, newImportStar(), importDefault];
    const run = (code = text): unknown => {
      const filename = code === text ? script.name : CELL_FILE;
      const body = vm.runInThisContext(code, { filename }) as Call[0];
      if (code === text) identifyScript(script, body);
      return stoppable(
        () => enterApp([body, undefined, given]),
        () => cell.stopped,
      );
    };
    const execution = (cell.follower = new CellExecution(this, cell, script, compiled));
    const stage = new CachedOutputs(this.notebook, cell, variables);
    const isAfresh = this.afresh.delete(cell.id);
    if (isMarked(script.typed!)) return execution.restoreOrRun({ script, require, run }, stage, isAfresh);
    if (hasStrayMark(script.typed!))
      stage.note("Not stored: `// @cache` stands after some code. Move it to the top of the cell.");
    execution.start();
    return cell.interruptedAt === undefined ? run() : undefined;
  }

  private show(cell: Cell, value: unknown): void {
    if (value === undefined || value === null || alreadyShown.has(value)) return;
    // Showing a value may run its code.
    stoppable(
      () => enterApp([cell.showValue, cell, [value, this.print, true]]),
      () => {},
    );
  }

  private async end(cell: Cell, compiled: CompiledCell): Promise<void> {
    const execution = cell.follower;
    const unreached = execution?.stop(!cell.hasFailed) ?? [...compiled.declared.keys()];
    compiled.commit(unreached);
    execution?.record(endingOf(cell), unreached);
    if (!execution || !isMarked(cell.source.typed!)) return;
    await cell.finish();
    await execution.conclude(!cell.hasFailed);
    currentEngine().stores.flushAfterTasks();
  }
}

const endingOf = ({ interruptedAt, hasFailed }: Cell): Run["ending"] =>
  interruptedAt !== undefined ? "stopped" : hasFailed ? "failed" : "done";
