import { currentEngine } from "../../api";
import type { Engine, RunLog } from "../../engine";
import {
  describeSource,
  HistoryDatabase,
  recorderOf,
  runsOf,
  type RunSource,
  storedNameOf,
} from "../../monitoring";
import { notebookFile } from "../../support/notebook";
import { ELSEWHERE, type KernelStatus, type RunSummary, type RunView, totalCounts } from "../../views/model";
import { liveViewOf } from "../outputs/live-view";

const [MOST_UNWATCHED, MOST_OTHERS] = [20, 100];

/** Lists the runs of this kernel's notebook, and the others in its folder. */
export class RunList {
  /** The ids of the notebook's cells, if a page has told of them. */
  cellIds?: Set<string>;
  private readonly logs = new Map<string, WeakRef<RunLog>>();
  private readonly sources = new Map<string, RunSource>();
  private recorded: RunSummary[] = [];
  private own = new Set<string>();

  note(run: RunLog): void {
    if (!this.logs.has(run.model.id)) this.logs.set(run.model.id, new WeakRef(run));
  }

  /** Reads the history, and tells it the notebook's name if that has changed. */
  refresh(engine: Engine): void {
    const { dir } = engine.settings;
    const read = (): RunSummary[] =>
      HistoryDatabase.read(dir, (history) => history.runs(-1, this.sources)) ?? [];
    this.recorded = read();
    const [file, ids] = [storedNameOf(notebookFile(), dir), new Set(this.recorded.map(({ id }) => id))];
    for (const id of this.sources.keys()) if (!ids.has(id)) this.sources.delete(id);
    if (file === undefined) return;
    const { own, renamed } = runsOf({ file, cellIds: this.cellIds }, this.sources, dir);
    this.own = own;
    if (renamed.length === 0) return;
    recorderOf(engine).rename(renamed, file);
    for (const id of renamed) this.sources.get(id)!.file = file;
    this.recorded = read();
  }

  /** The history hears of a run only every few seconds, so those under way here are taken from their logs. */
  list(engine: Engine, isWatched: boolean): Pick<KernelStatus, "runs" | "otherRuns"> {
    const live = [...this.logs.values()].flatMap((reference): RunSummary[] => {
      const run = reference.deref();
      if (!run?.model.underWay) return [];
      const { model, owner, startedAt } = run;
      const from = describeSource(recorderOf(engine).sourceOf(run), engine.settings.dir);
      const counts = totalCounts(model.counts());
      const label = owner.label ?? "";
      return [{ id: model.id, label, startedAt, endedAt: startedAt, counts, ...from, isUnderWay: true }];
    });
    const all = [...live, ...this.recorded.filter(({ id }) => !live.some((run) => run.id === id))];
    all.sort((a, b) => b.startedAt - a.startedAt);
    const isOwn = ({ id }: RunSummary): boolean => this.logs.has(id) || this.own.has(id);
    return {
      runs: all.filter(isOwn).slice(0, isWatched ? Infinity : MOST_UNWATCHED),
      otherRuns: all.filter((run) => !isOwn(run)).slice(0, isWatched ? MOST_OTHERS : MOST_UNWATCHED),
    };
  }

  /** The present view of a run of this kernel, or the stored one of any other. */
  view(id: string): RunView | undefined {
    const run = this.logs.get(id)?.deref();
    if (run) return liveViewOf(run);
    return HistoryDatabase.read(currentEngine().settings.dir, (history) => {
      const view = history.view(id);
      const isUnderWay = history.runs(-1, this.sources).find((each) => each.id === id)?.isUnderWay;
      return view && isUnderWay ? { ...view, session: ELSEWHERE } : view;
    });
  }
}
