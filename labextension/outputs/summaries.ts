import { barSvg, jobLine, legendOf, markSvg, type NodeLook } from "../../src/views";
import { formatCount, plural } from "../../src/views/format";
import {
  type Counts,
  describeCounts,
  describePace,
  isSettled,
  type Mark,
  type RunView,
  settledOf,
  statusOf,
  sumOf,
  totalCounts,
} from "../../src/views/model";
import { h, picture } from "../dom";

export function statusMark(status: Mark): SVGSVGElement {
  const mark = picture(markSvg(status, 1, 1), 14, 14);
  mark.dataset.status = status;
  return mark;
}

export function progressBar(counts: Counts, isOver: boolean, label: string): HTMLElement {
  const bar = picture(barSvg(counts, 0, 0, 200, isOver), 200, 8);
  bar.setAttribute("preserveAspectRatio", "none");
  const element = h("span", "tf-ProgressBar", bar);
  const aria = {
    role: "progressbar",
    "aria-label": label,
    "aria-valuenow": settledOf(counts),
    "aria-valuemax": sumOf(counts),
  };
  for (const [name, value] of Object.entries(aria)) element.setAttribute(name, String(value));
  return element;
}

/** A row for each app. */
export function progressRows({ groups }: RunView, { isOver, now }: NodeLook): HTMLElement[] {
  return groups.flatMap((group) => {
    const { name, counts } = group;
    const pace = describePace([group], now);
    return [
      h("span", "tf-AppName", name),
      progressBar(counts, isOver, name),
      h(
        "span",
        "tf-Summary",
        `${formatCount(settledOf(counts))} / ${formatCount(sumOf(counts))} · ${describeCounts(counts, isOver)}${pace && ` · ${pace}`}`,
      ),
    ];
  });
}

export function legendItems(view: RunView, look: NodeLook): HTMLElement[] {
  return legendOf(view, look).map(({ text, status, colour }) => {
    const swatch = h("span", "tf-Swatch");
    swatch.style.background = colour;
    return h("span", "tf-LegendItem", status ? statusMark(status) : swatch, text);
  });
}

/** The tasks that have ended, in the order that they did. */
export function jobLog(view: RunView): HTMLElement[] {
  const ended = view.tasks
    .filter((task) => !task.isForeign && isSettled(task.state))
    .sort((a, b) => a.endedAt! - b.endedAt!);
  const others = settledOf(totalCounts(view.groups)) - ended.length;
  return [
    ...ended.map((task) => h("div", "tf-Job", statusMark(statusOf(task)), jobLine(task))),
    ...(others > 0 ? [h("div", "tf-Summary", `… and ${plural(others, "more task")}`)] : []),
    ...(ended.length + others === 0 ? [h("div", "tf-Summary", "No task has ended yet.")] : []),
  ];
}
