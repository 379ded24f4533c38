import { formatCount, formatDuration } from "../src/model/format";
import type { TaskAction } from "../src/model/kernel-status";
import type { TaskForecast } from "../src/model/prediction";
import { argsOf, MARK_WORDS, markOf, type RunView, type TaskView } from "../src/model/run-view";
import { isSettled, WAITS } from "../src/model/task-info";
import { button, h } from "./dom";
import type { IHost } from "./host";
import { statusMark } from "./summaries";
import { tracebackElement } from "./traceback-view";

export interface IDetailsContext {
  view: RunView;
  host: IHost;
  isOver: boolean;
  /** Absent when there is no kernel to ask. */
  act?(action: TaskAction): void;
  close(): void;
}

function timingOf({ submittedAt, startedAt, ms, origin }: TaskView): string {
  return [
    `submitted ${new Date(submittedAt).toLocaleTimeString()}`,
    startedAt !== undefined && `waited ${formatDuration(startedAt - submittedAt)}`,
    ms !== undefined && `${origin === "cache" ? "saved" : "ran"} ${formatDuration(ms)}`,
  ]
    .filter(Boolean)
    .join(", ");
}

function expectedTime({ prediction, ms }: TaskForecast): string | false {
  if (prediction === "willReuse") return ms !== undefined && `will save ${formatDuration(ms)}`;
  return prediction !== "willSkip" && (ms === undefined ? "never timed" : `about ${formatDuration(ms)}`);
}

function factsOf(task: TaskView, hasTraceback: boolean): [string, string | undefined | false][] {
  const { progress, files, why, state, forecast } = task;
  const named = (role: string): string | undefined =>
    files
      ?.filter((file) => file.role === role)
      .map(({ name }) => name)
      .join(", ");
  return [
    ["Label", task.label],
    ["Arguments", task.args === "" ? "none" : argsOf(task)],
    ["Result", task.result],
    ["Error", !hasTraceback && task.error],
    [
      "Progress",
      progress && formatCount(progress.done) + (progress.total ? ` of ${formatCount(progress.total)}` : ""),
    ],
    ["Waits for", task.waitsFor && WAITS[task.waitsFor]],
    ["Timing", forecast ? expectedTime(forecast) : timingOf(task)],
    ["Worker", task.worker && task.worker + (task.attempt > 1 ? `, attempt ${task.attempt}` : "")],
    [
      "Why",
      state === "skipped"
        ? "an input did not succeed"
        : (forecast?.detail ?? why?.detail ?? (task.startedAt !== undefined && "not cached")),
    ],
    ["Reads", named("input")],
    ["Writes", named("output")],
    ["From", task.isForeign && task.cell],
  ];
}

function actionsOf(task: TaskView, { act }: IDetailsContext): HTMLButtonElement[] {
  const { state } = task;
  const actions: [TaskAction, string, string, boolean][] = [
    ["cancel", "Cancel", "Stop this task", !isSettled(state)],
    [
      "retry",
      "Retry",
      "Run this task and those that it held up again, with the apps as they are now",
      isSettled(state) && state !== "done",
    ],
    [
      "recompute",
      "Recompute",
      "Run this task again and replace its cached result (if its arguments were small enough to keep)",
      task.canRecompute === true,
    ],
  ];
  return actions.map(([action, label, title, applies]) => {
    const element = button(label, act ? title : "The kernel that ran this task is not connected", () =>
      act?.(action),
    );
    element.disabled = !act || !applies;
    return element;
  });
}

/** All that is known of one task, and what can be done with it. */
export function taskDetails(task: TaskView, context: IDetailsContext): HTMLElement[] {
  const traceback = task.traceback === undefined ? undefined : context.view.tracebacks[task.traceback];
  const isUnfinished = context.isOver && !isSettled(task.state) && task.state !== "deferred";
  const status = isUnfinished ? "deferred" : markOf(task);
  const close = button("✕", "Close", context.close);
  close.setAttribute("aria-label", "Close");
  // A group's traceback is that of its first failure, whose message may differ.
  const facts = factsOf(task, traceback?.task?.id === task.id).flatMap(([name, value]) =>
    value ? [h("dt", "", name), h("dd", "", value)] : [],
  );
  return [
    h(
      "div",
      "tf-Header",
      statusMark(status),
      h("strong", "", `${task.name} #${task.id}`),
      h("span", "tf-Summary", isUnfinished ? "unfinished" : MARK_WORDS[status]),
      h("span", "tf-Tools", ...actionsOf(task, context), close),
    ),
    h(
      "dl",
      "tf-Facts",
      ...facts,
      ...(task.log ? [h("dt", "", "Output"), h("dd", "", h("pre", "", task.log))] : []),
    ),
    ...(traceback ? [tracebackElement(traceback, context.host)] : []),
  ];
}
