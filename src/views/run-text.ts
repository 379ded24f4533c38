import { formatCount, formatDuration, printable, shorten } from "./format";
import {
  callTextOf,
  describeGroup,
  type GroupView,
  reasonLines,
  type RunView,
  settledOf,
  STATUS_WORDS,
  statusOf,
  summaryOf,
  sumOf,
} from "./model/run-view";
import type { TaskInfo } from "./model/task-info";

const BAR_WIDTH = 24;

const oneLine = (text: string, length: number): string =>
  shorten(printable(text).replace(/\s+/g, " "), length);

/** A bar for each app. */
export function progressLines(groups: GroupView[]): string[] {
  const names = groups.map(({ name }) => oneLine(name, 24));
  const nameWidth = Math.max(0, ...names.map((name) => name.length));
  return groups.map((group, index) => {
    const { counts } = group;
    const filled = Math.floor((BAR_WIDTH * settledOf(counts)) / Math.max(sumOf(counts), 1));
    const bar = "█".repeat(filled).padEnd(BAR_WIDTH, "░");
    return `${names[index].padEnd(nameWidth)} ${bar} ${formatCount(settledOf(counts))}/${formatCount(sumOf(counts))}  ${describeGroup(group)}`;
  });
}

export function runText(view: RunView): string {
  return [
    summaryOf(view),
    ...reasonLines(view).map((line) => oneLine(line, 300)),
    ...progressLines(view.groups),
  ].join("\n");
}

/** A line of the job log: `reused    double(3)`. */
export function jobLine(task: Omit<TaskInfo, "inputs" | "parent">): string {
  const status = statusOf(task);
  const isTimed = task.ms !== undefined && (status === "ran" || status === "cache");
  const time = isTimed ? (status === "cache" ? "saved " : "") + formatDuration(task.ms!) : "";
  return `${STATUS_WORDS[status].padEnd(9)} ${oneLine(callTextOf(task), 70)}  ${time}`.trimEnd();
}
