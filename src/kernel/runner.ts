import { currentEngine } from "../apps/engine";
import { registerCell, type Script, scriptNamed } from "../capture/scripts";
import { CellExecution, type Workspace } from "../cells/execution";
import { Ledger } from "../cells/ledger";
import { followLedger, outdatedIn } from "../cells/outdated";
import { Variables } from "../cells/variables";
import { isSameCode, lengthOfMark } from "../model/cache-mark";
import type { OutdatedCell } from "../model/kernel-status";
import { warnOnce } from "../support/log";
import { headline } from "../support/text";
import { tracedOwner } from "../tasks/scope";
import { logFilesOutsideJobs } from "../worker/context";
import { watchAddons, watchFileSystem } from "../worker/watch-files";
import type { Cell } from "./cell";
import { exportingEach, watchCompilation } from "./compile";
import type { CompileMemo } from "./compile-memo";
import { Declarations } from "./declarations";
import type { Notebook } from "./output";
import { CellStage } from "./stage";
import { type Tslab, wrap } from "./tslab";

/** Stands between tslab's compiler and the code of each cell: to follow that, to restore it, and to keep its names if it fails. */
export class CellRunner {
  private readonly workspace: Workspace;
  private readonly declarations: Declarations;
  private readonly memo: CompileMemo;
  private readonly afresh = new Set<string | undefined>();
  /** What the notebook has said that each cell reads now. */
  private readonly texts = new Map<string, string | null>();
  private compiled = "";

  constructor(
    tslab: Tslab,
    private readonly notebook: Notebook,
    running: () => Cell,
  ) {
    const variables = new Variables(tslab.variables, tslab.table);
    const { require } = Reflect.get(globalThis, "__tslab__") as Pick<Workspace, "require">;
    this.workspace = { variables, ledger: new Ledger(variables), require };
    followLedger(this.workspace.ledger);
    this.memo = watchCompilation(tslab, running().source, (text, run) => {
      const cell = running();
      return this.run(cell, text, () => run(cell.source.name));
    });
    this.declarations = new Declarations(tslab);
    wrap(tslab.converter, "convert", (convert, declarations, source) => {
      const converted = convert(declarations, source);
      this.compiled = converted.output ?? "";
      running().diagnostics = converted.diagnostics?.slice();
      // The look-up of a cached cell has to wait.
      const hasToplevelAwait = converted.hasToplevelAwait || lengthOfMark(source) > 0;
      return { ...converted, hasToplevelAwait, output: converted.output && exportingEach(converted.output) };
    });
    watchFileSystem();
    watchAddons();
    logFilesOutsideJobs(() => (tracedOwner() as Cell | undefined)?.follower?.log);
    this.joinImporting(running(), tslab);
  }

  /** To be called when tslab is done with a cell, before the notebook is told. */
  async end(cell: Cell): Promise<void> {
    const [execution, hasSucceeded] = [cell.follower, !cell.hasFailed];
    if (cell.hasEnded) return;
    cell.hasEnded = true;
    const unreached = guarded(() => execution?.stop(hasSucceeded));
    this.declarations.cellEnded(hasSucceeded ? undefined : (unreached ?? []));
    if (!execution || lengthOfMark(cell.source.typed!) === 0) return;
    await cell.finish();
    await execution.conclude(hasSucceeded);
    if (execution.isInCache) guarded(() => this.memo.keepLast());
    currentEngine().stores.flushAfterTasks();
  }

  runAfresh(id: string): void {
    this.afresh.add(id);
  }

  noteTexts(texts: Record<string, string | null>): void {
    for (const [id, text] of Object.entries(texts)) this.texts.set(id, text);
    for (const run of this.workspace.ledger.runs) {
      const text = this.texts.get(run.id!);
      if (text !== undefined)
        run.fate = text === null ? "deleted" : isSameCode(text, run.typed) ? undefined : "edited";
    }
  }

  outdated(): OutdatedCell[] {
    const all = guarded(() => outdatedIn(this.workspace.ledger)) ?? [];
    return all.map(({ id, why, after }) => ({ id, why, after }));
  }

  private run(cell: Cell, text: string, run: () => unknown): unknown {
    registerCell(cell.source, text);
    const execution = this.follow(cell, scriptNamed(cell.source.name)!, this.compiled);
    // It may have been edited while it was queued.
    this.noteTexts({});
    const isAfresh = this.afresh.delete(cell.id);
    if (execution && lengthOfMark(cell.source.typed!) > 0)
      return execution.restoreOrRun(run, new CellStage(this.notebook, cell.request), isAfresh);
    execution?.start();
    return run();
  }

  private follow(cell: Cell, script: Script, compiled: string): CellExecution | undefined {
    return (cell.follower = guarded(() => new CellExecution(this.workspace, cell, script, compiled)));
  }

  /** The cell that imports the library is under way already. */
  private joinImporting(cell: Cell, { importing }: Tslab): void {
    const script = scriptNamed(cell.source.name);
    if (script && importing?.converted.output) {
      this.declarations.expect(importing.declarations, importing.converted.declOutput);
      this.follow(cell, script, importing.converted.output)?.start(true);
    }
    if (lengthOfMark(cell.source.typed!) > 0)
      new CellStage(this.notebook, cell.request).note(
        "Not stored: it loads tslab-flow, and so had begun before it could be looked up. Move that import to a cell above.",
      );
  }
}

/** Trouble with following a cell must not keep it from running. */
function guarded<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    warnOnce(
      `a cell could not be followed, so it is neither cached nor marked when outdated: ${headline(error)}`,
    );
    return undefined;
  }
}
