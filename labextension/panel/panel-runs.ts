import { formatDuration } from "../../src/views/format";
import { describeCounts, type RunSummary, withCellPrompts } from "../../src/views/model";
import { COMMANDS } from "../commands";
import { button, h } from "../dom";
import { clipped, type Execute, faint, line, type Row } from "./panel-rows";

function whenOf(time: number): string {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString() : date.toLocaleDateString();
}

function cellLink({ cellId = "", firstLine = "" }: RunSummary, file: string, execute: Execute): HTMLElement {
  const link = button(firstLine, `Go to this cell:\n${firstLine}`, () =>
    execute(COMMANDS.showCell, { cellId, firstLine, file }),
  );
  link.className = "tf-CellLink tf-Clipped";
  return link;
}

function graphButton(run: RunSummary, name: string, execute: Execute): HTMLElement {
  const { id, startedAt, endedAt, counts, isUnderWay } = run;
  const when = whenOf(startedAt);
  const element = button("", "Show this run's graph", () =>
    execute(COMMANDS.openRun, { run: id, label: `${name}, ${when}` }),
  );
  element.className = "tf-PastRun";
  const outcome = describeCounts(counts, !isUnderWay)
    .split(/(?<=,) /)
    .flatMap((part) => [h("span", part.includes("failed") ? "tf-mod-failed" : "", part), " "]);
  element.append(
    line(clipped(name), faint(when)),
    line(
      h("span", "tf-Outcome", ...outcome),
      faint(isUnderWay ? "under way" : formatDuration(run.elapsed ?? endedAt - startedAt)),
    ),
  );
  return element;
}

/** The first line of a run's cell, which leads to that, and its outcome, which leads to its graph. */
export function runRows(run: RunSummary, isOwn: boolean, execute: Execute): Row[] {
  const { id, label, file, firstLine, counts, isUnderWay, endedAt } = run;
  const name = isOwn ? withCellPrompts(label) : (file ?? label);
  const canGo = firstLine && (isOwn || file);
  const link: Row = [[id, firstLine], () => cellLink(run, isOwn ? "" : file!, execute)];
  return [
    ...(canGo ? [link] : []),
    [[id, counts, isUnderWay || endedAt, whenOf(run.startedAt)], () => graphButton(run, name, execute)],
  ];
}
