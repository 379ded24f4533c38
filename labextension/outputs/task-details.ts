import { isAbridged } from "../../src/views/call-text";
import { formatCount, formatDuration } from "../../src/views/format";
import {
  argsOf,
  describeWait,
  isSettled,
  MARK_WORDS,
  markOf,
  type Request,
  type RunView,
  type TaskAction,
  type TaskForecast,
  type TaskView,
  type Traceback,
  withCellPrompts,
  withErrorOf,
} from "../../src/views/model";
import { button, h, withCode } from "../dom";
import type { IHost, IKernelRequests } from "../host";
import { statusMark } from "./summaries";
import { tracebackElement } from "./traceback-view";

export interface IDetailsContext {
  view: RunView;
  host: IHost;
  isOver: boolean;
  /** Absent when there is no kernel to ask. */
  act?(request: Request): void;
  reader?: IKernelRequests;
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
    [
      "Changed",
      task.changedSince &&
        `${task.changedSince.map((name) => `\`${name}\``).join(", ")}, since the call. A retry keeps what the call had`,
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

function actionsOf(task: TaskView, { act }: IDetailsContext): HTMLElement[] {
  const { state, id, latestId = id, changedSince } = task;
  const canRetry = task.isFail ? task.canRecompute === true : isSettled(state) && state !== "done";
  const canRecompute = task.canRecompute === true && !task.isFail;
  const actions: [label: string, title: string, applies: boolean, method: TaskAction, data?: "present"][] = [
    ["Cancel", "Stop this task", !isSettled(state), "cancel"],
    [
      "Retry",
      "Run this task again with the code as it is now, and those that only it held up",
      canRetry,
      "retry",
    ],
    [
      "Recompute",
      "Run this task again and replace its cached result (if its arguments were small enough to keep)",
      canRecompute,
      "recompute",
    ],
    [
      "Replay",
      "Run a copy of this task in the kernel, with the code as it is now and no cache",
      state !== "skipped" && (canRetry || canRecompute),
      "replay",
    ],
  ];
  if (changedSince || canRetry)
    actions.push([
      "With present data",
      `Run this task again with ${changedSince?.join(", ") ?? "the variables that it captured"} as they are now`,
      canRetry || canRecompute,
      canRetry ? "retry" : "recompute",
      "present",
    ]);
  return actions.map(([label, title, applies, method, data]) => {
    const element = button(label, act ? title : "The kernel that ran this task is not connected", () =>
      act?.({ method, task: latestId, data }),
    );
    element.disabled = !act || !applies;
    return element;
  });
}

/** A sketch of the arguments or the result, with a button that fetches the rest. */
function valuesElement(
  task: TaskView,
  part: "args" | "result",
  sketch: string,
  { view, reader, host }: IDetailsContext,
): HTMLElement {
  const fetchAll = async (): Promise<Node[]> => {
    const kernel = host.kernelOf(view.session);
    const { bundles = [] } =
      (await kernel?.ask?.({ method: "taskValues", task: task.latestId ?? task.id, part })) ?? {};
    if (bundles.length > 0) return Promise.all(bundles.map((bundle) => host.render(bundle)));
    const all =
      part === "args"
        ? (await reader!.request({ method: "task", run: view.id, task: task.id }))?.tasks[0].fullArgs
        : undefined;
    return [
      all === undefined ? h("span", "", `${sketch} (no more was kept)`) : h("pre", "tf-AllArguments", all),
    ];
  };
  const showAll = (): void =>
    void fetchAll().then(
      (nodes) => element.replaceChildren(...nodes),
      (error: Error) => element.replaceChildren(sketch, h("div", "tf-Notice", error.message)),
    );
  const hasMore =
    !!reader &&
    !!view.id &&
    (part === "args" ? isAbridged(sketch) || /[{(]/.test(sketch) : /[{(…]| of \d/.test(sketch));
  const label = part === "args" ? "Show all" : "Show";
  const element = h(
    "dd",
    "",
    sketch,
    hasMore && " ",
    hasMore && button(label, "Show it in full, as a cell would", showAll),
  );
  return element;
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
  const isUnfinished = context.isOver && !isSettled(task.state) && task.state !== "deferred";
  const status = isUnfinished ? "deferred" : markOf(task);
  const close = button("✕", "Close", context.close);
  close.setAttribute("aria-label", "Close");
  const facts = factsOf(task, traceback !== undefined).flatMap(([name, value]) =>
    value
      ? [
          h("dt", "", name),
          name === "Arguments" || name === "Result"
            ? valuesElement(task, name === "Result" ? "result" : "args", value, context)
            : h("dd", "", ...(name === "Why" || name === "Changed" ? withCode(value) : [value])),
        ]
      : [],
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
