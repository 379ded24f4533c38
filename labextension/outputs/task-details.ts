import { formatCount, formatDuration } from "../../src/views/format";
import {
  argsOf,
  describeWait,
  isSettled,
  MARK_WORDS,
  markOf,
  type RunView,
  type TaskAction,
  type TaskForecast,
  type TaskView,
  type Traceback,
  withCellPrompts,
  withErrorOf,
} from "../../src/views/model";
import { button, h, withCode } from "../dom";
import type { IHost } from "../host";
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

function timingOf({ submittedAt, startedAt, ms, aroundMs, origin }: TaskView): string {
  return [
    `submitted ${new Date(submittedAt).toLocaleTimeString()}`,
    startedAt !== undefined && `waited ${formatDuration(startedAt - submittedAt)}`,
    ms !== undefined && `${origin === "cache" ? "saved" : "ran"} ${formatDuration(ms)}`,
    aroundMs !== undefined && `of which ${formatDuration(aroundMs)} to load packages and copy values`,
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
    ["Result", task.isFail ? "a Fail, passed on as a value" : task.result],
    [
      "Outdated",
      task.outdatedBy !== undefined &&
        `it depends on ${task.outdatedBy}, which has been run again since. Run the cells that call them again`,
    ],
    ["Error", !hasTraceback && task.error],
    [
      "Progress",
      progress && formatCount(progress.done) + (progress.total ? ` of ${formatCount(progress.total)}` : ""),
    ],
    ["Waits for", task.waitsFor && describeWait(task)],
    ["Timing", forecast ? expectedTime(forecast) : timingOf(task)],
    ["Worker", task.worker && task.worker + (task.attempt > 1 ? `, attempt ${task.attempt}` : "")],
    [
      "Why",
      state === "skipped"
        ? task.isFail
          ? "an argument is a Fail"
          : "an input did not succeed"
        : withCellPrompts(
            forecast?.detail ?? why?.detail ?? (task.startedAt !== undefined ? "not cached" : ""),
          ),
    ],
    ["Rerun", task.latestId !== undefined && `as #${task.latestId}`],
    ["Reads", named("input")],
    ["Writes", named("output")],
    ["From", task.isForeign && task.cell && withCellPrompts(task.cell)],
  ];
}

function actionsOf(task: TaskView, { act, host, view }: IDetailsContext, notice: HTMLElement): HTMLElement[] {
  const { state, latestId } = task;
  // `act` names the node, and the kernel knows a task that has taken that over by another id.
  const ask = (method: TaskAction): unknown =>
    latestId === undefined
      ? act?.(method)
      : host
          .kernelOf(view.session)
          ?.request({ method, task: latestId })
          .catch((error: Error) => (notice.textContent = error.message));
  const actions: [TaskAction, string, string, boolean][] = [
    ["cancel", "Cancel", "Stop this task", !isSettled(state)],
    [
      "retry",
      "Retry",
      "Run this task and those that it held up again, with the apps as they are now",
      task.isFail ? state === "failed" && task.canRecompute === true : isSettled(state) && state !== "done",
    ],
    [
      "recompute",
      "Recompute",
      "Run this task again and replace its cached result (if its arguments were small enough to keep)",
      task.canRecompute === true && !task.isFail,
    ],
  ];
  return actions.map(([action, label, title, applies]) => {
    const element = button(label, act ? title : "The kernel that ran this task is not connected", () =>
      ask(action),
    );
    element.disabled = !act || !applies;
    return element;
  });
}

function tracebackOf(task: TaskView, { tracebacks, ownTracebacks }: RunView): Traceback | undefined {
  const isOwn = (traceback?: Traceback): boolean => traceback?.task?.id === (task.latestId ?? task.id);
  const [own, ofKind] = [ownTracebacks?.[task.ownTraceback ?? -1], tracebacks[task.traceback ?? -1]];
  if (own?.chain.length) return isOwn(own) ? own : withErrorOf(task, own);
  return isOwn(ofKind) ? ofKind : undefined;
}

/** All that is known of one task, and what can be done with it. */
export function taskDetails(task: TaskView, context: IDetailsContext): HTMLElement[] {
  const traceback = tracebackOf(task, context.view);
  const notice = h("div", "tf-Notice");
  const isUnfinished = context.isOver && !isSettled(task.state) && task.state !== "deferred";
  const status = isUnfinished ? "deferred" : markOf(task);
  const close = button("✕", "Close", context.close);
  close.setAttribute("aria-label", "Close");
  const facts = factsOf(task, traceback !== undefined).flatMap(([name, value]) =>
    value ? [h("dt", "", name), h("dd", "", ...(name === "Why" ? withCode(value) : [value]))] : [],
  );
  return [
    h(
      "div",
      "tf-Header",
      statusMark(status),
      h("strong", "", `${task.name} #${task.id}`),
      h("span", "tf-Summary", isUnfinished ? "unfinished" : MARK_WORDS[status]),
      h("span", "tf-Tools", ...actionsOf(task, context, notice), close),
    ),
    notice,
    h(
      "dl",
      "tf-Facts",
      ...facts,
      ...(task.log ? [h("dt", "", "Output"), h("dd", "", h("pre", "", task.log))] : []),
    ),
    ...(traceback ? [tracebackElement(traceback, context.host)] : []),
  ];
}
