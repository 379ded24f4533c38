import { formatCount, plural } from "../format";
import type { TaskInfo } from "./task-info";

export const ERROR_MIME = "application/vnd.tslab-flow.error+json";

/** The format of `Traceback`, which is saved in notebooks. In version 1 it always had a task. */
export const TRACEBACK_VERSION = 2;

/** Lines and columns count from 1. */
export interface SourceFrame {
  functionName: string;
  /** `Cell 3`, or a file. */
  source: string;
  cellId?: string;
  line: number;
  column: number;
  /** The text that ran. `column` is within these lines, which may have been cut. */
  excerpt?: { firstLine: number; lines: string[]; column: number };
  /** How many more times the same frame follows. */
  repeats?: number;
}

/** A run of frames from packages or from Node. */
export interface FoldedFrames {
  folded: string[];
  owners: string[];
}

export type Frame = SourceFrame | FoldedFrames;

export interface Thrown {
  name: string;
  message: string;
  fields: [name: string, value: string][];
  /** Innermost first. */
  frames: Frame[];
  /** To the error before it: `Caused by`. */
  relation?: string;
}

export interface Traceback {
  version: number;
  /** The error, then its causes. */
  chain: Thrown[];
  /** None for an error of a cell's own code. */
  task?: { id: number; name: string; args: string; attempt: number; worker?: string; isLate?: boolean };
  callSite?: SourceFrame;
  /** The tasks from the one that failed to the one that was awaited. */
  path: string[];
  skipped: { count: number; names: string[] };
  /** How many tasks failed this way, and some of their other messages. */
  count: number;
  otherMessages: string[];
  /** The next output is the Jupyter error for the same failure. */
  precedesError?: boolean;
  /** What has become of those that were run again. */
  retried?: { mended: number; underWay: number; failed: number };
  /** After a retry: how many are still failed this way, as the graph shows them. */
  standing?: number;
}

export const isMended = ({ retried, count }: Traceback): boolean => retried?.mended === count;

/** What running its tasks again has come to. */
export function retryNote(traceback: Traceback): string | undefined {
  const { retried, count, precedesError } = traceback;
  if (!retried) return undefined;
  const { mended, underWay, failed } = retried;
  if (isMended(traceback)) {
    const subject =
      count > 1 ? `${count === 2 ? "both" : `all ${formatCount(count)}`} tasks were` : "the task was";
    return `Mended: ${subject} run again, and succeeded.${precedesError ? " The cell had stopped here, so run it again for the rest." : ""}`;
  }
  if (count === 1 && mended + underWay + failed === 1)
    return underWay ? "The task is being run again." : "The task was run again, and did not succeed.";
  const parts = [
    mended && `${formatCount(mended)} mended`,
    underWay && `${formatCount(underWay)} under way`,
    failed && `${formatCount(failed)} with no success`,
  ];
  return `Run again: ${parts.filter(Boolean).join(", ")}.`;
}

/** A traceback that several tasks share, as that of one of them. */
export function withErrorOf(
  task: Pick<TaskInfo, "id" | "name" | "args" | "attempt" | "worker" | "error">,
  traceback: Traceback,
): Traceback {
  const [first, ...causes] = traceback.chain;
  const { id, name, args = "…", attempt, worker, error = "" } = task;
  const message = error.slice(first.name.length + 2);
  return {
    ...traceback,
    chain: [{ ...first, message }, ...causes],
    task: { id, name, args, attempt, worker },
  };
}

const titleOf = ({ name, message }: Thrown): string => (message ? `${name}: ${message}` : name);

export const placeOf = ({ source, line, column }: SourceFrame): string => `${source}:${line}:${column}`;

/** A cell goes by its execution count, which Jupyter shows in brackets beside it. */
export const withCellPrompts = (text: string): string =>
  text.replace(/(?<=^|\s)Cell (\d+)(?=$|[\s,;.])/g, "Cell [$1]");

/** For people, to whom `Cell 5:3:34` reads as a time. `placeOf` is for stacks, which programs read too. */
export const describePlace = (frame: SourceFrame): string =>
  /^Cell \d+$/.test(frame.source) ? `${frame.source}, line ${frame.line}` : placeOf(frame);

export const describeFold = ({ folded, owners }: FoldedFrames): string =>
  `${plural(folded.length, "frame")} in ${owners.join(", ")}`;

/** What stands around the frames, as label and text. */
export function factsOf(traceback: Traceback): [string, string][] {
  const { task, path, skipped, count, standing = count, otherMessages } = traceback;
  if (!task) return [];
  const circumstances = [
    task.attempt > 0 && `attempt ${task.attempt}`,
    task.worker && `on ${task.worker}`,
    task.isLate && "thrown after the task had ended",
  ];
  const left = standing < count ? `, and ${formatCount(standing)} are left` : "";
  const more = skipped.count > skipped.names.length ? ", …" : "";
  const facts: [string, string | false][] = [
    ["Task", [`${task.name}(${task.args})`, ...circumstances].filter(Boolean).join(", ")],
    ["Count", count > 1 && `${formatCount(count)} tasks failed this way${left}`],
    ["Others said", otherMessages.length > 0 && otherMessages.join(" · ")],
    ["Skipped", skipped.count > 0 && `${plural(skipped.count, "task")}: ${skipped.names.join(", ")}${more}`],
    ["Path", path.length > 1 && path.join(" → ")],
  ];
  return facts.filter((fact): fact is [string, string] => fact[1] !== false);
}

function excerptLines({ excerpt, line }: SourceFrame): string[] {
  if (!excerpt) return [];
  const width = String(excerpt.firstLine + excerpt.lines.length - 1).length;
  return excerpt.lines.flatMap((text, index) => {
    const number = excerpt.firstLine + index;
    const row = `      ${number === line ? ">" : " "} ${String(number).padStart(width)} | ${text}`.trimEnd();
    const caret = `        ${" ".repeat(width)} | ${text.slice(0, excerpt.column - 1).replace(/[^\t]/gu, " ")}^`;
    return number === line ? [row, caret] : text.trim() ? [row] : [];
  });
}

function frameLines(frame: Frame): string[] {
  if ("folded" in frame) return [`    … ${describeFold(frame)}`];
  const place = frame.functionName ? `${frame.functionName} (${placeOf(frame)})` : placeOf(frame);
  const repeats = frame.repeats ? [`    … and ${plural(frame.repeats, "more time")}`] : [];
  return [`    at ${place}`, ...excerptLines(frame), ...repeats];
}

/** One error in the shape of `error.stack`, with the source under each frame. */
export function thrownText(thrown: Thrown): string {
  const fields = thrown.fields.map(([name, value]) => `    ${name}: ${value}`);
  return [titleOf(thrown), ...fields, ...thrown.frames.flatMap(frameLines)].join("\n");
}

export function tracebackText(traceback: Traceback): string {
  const { chain, callSite } = traceback;
  return [
    ...[retryNote(traceback) ?? []].flat(),
    ...chain.map((thrown) => (thrown.relation ? `${thrown.relation}: ` : "") + thrownText(thrown)),
    ...(callSite ? [`Called at ${placeOf(callSite)}`, ...excerptLines(callSite)] : []),
    ...factsOf(traceback).map(([label, text]) => `${label}: ${text}`),
  ].join("\n");
}
