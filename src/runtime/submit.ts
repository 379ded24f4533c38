import type { Site } from "../capture/site";
import { calledInsideApp } from "../codec/decode";
import { partsOfCall } from "../codec/encode";
import { type Graph, importOf, isNode, settled } from "../codec/graph";
import { packThrown } from "../codec/result";
import type { Template } from "../codec/template";
import { shorten } from "../model/format";
import { warnOnce } from "../support/log";
import { headline, redact } from "../support/text";
import { jobContext } from "../worker/context";
import { stateChanges } from "./events";
import { stationsFor } from "./executors";
import { Fail, skipFor } from "./fail";
import { cancel, fail, sketchArguments } from "./failures";
import { mergeOptions, type TaskOptions } from "./options";
import { PlainRun } from "./plain-run";
import { inputsOf } from "./promises";
import { register } from "./registry";
import { Run } from "./run";
import { demand, succeed } from "./scheduler";
import { currentScope } from "./scope";
import { configured } from "./settings";
import { callInKernel, needsCode, receiverFor, takeSnapshot, withInputs } from "./snapshot";
import {
  type AppSpec,
  interruptedAt,
  type Scope,
  snapshotOf,
  newTask,
  type Task,
  visibleInfos,
} from "./task";
import { declaredOutputs, describeFiles, fileOf } from "./task-files";

/** Arguments and results are sketched for this many tasks of a cell; views show no more one by one. */
const MOST_DETAILED = 2000;

const merged = new WeakMap<
  AppSpec,
  { defaults: object; ofWorkflow?: object; isRecording: boolean; options: TaskOptions }
>();

/** The nearest setting wins: `with`, the app, the workflow, `configure`. */
export function optionsFor(spec: AppSpec, { workflow }: Scope): TaskOptions {
  const { defaults } = configured;
  const ofWorkflow = workflow?.options;
  const isRecording = workflow?.recorded !== undefined;
  const known = merged.get(spec);
  if (known?.defaults === defaults && known.ofWorkflow === ofWorkflow && known.isRecording === isRecording)
    return known.options;
  let inherited: TaskOptions = spec.isPlumbing
    ? {}
    : mergeOptions<TaskOptions>(configured.defaults, workflow?.options);
  // The tasks that a join app calls inherit these themselves; on the join they would multiply.
  if (spec.kind === "join") inherited = { ...inherited, retries: undefined, timeout: undefined };
  const options = mergeOptions(inherited, workflow?.recorded && { lazy: true }, spec.options);
  merged.set(spec, { defaults, ofWorkflow, isRecording, options });
  return options;
}

function hasFailedArgument(call: Graph): boolean {
  return partsOfCall(call).args.some((unsettled) => {
    const arg = settled(unsettled);
    const kind = isNode(arg) && arg.tag === "object" ? arg.fields[0] : undefined;
    return (
      isNode(kind) &&
      (kind.identity?.value === Fail || (kind.tag === "import" && importOf(kind).path[0] === "Fail"))
    );
  });
}

function describe(task: Task, call: Graph): void {
  const { info, options } = task;
  if (info.args !== undefined && call !== task.call) info.args = sketchArguments(task, 200);
  if (!options.label || info.args === undefined) return;
  try {
    info.label = shorten(redact(String(options.label(...callInKernel(task, call)[2]))), 200);
  } catch (error) {
    warnOnce(`the label of "${info.name}" threw ${headline(error)}`, `label ${info.name}`);
  }
}

/** Chooses a task's executors if that is still open, and throws if its snapshot will not do for them. */
export function checkSnapshot(task: Task): void {
  if (task.spec.kind !== "join") task.stations ??= stationsFor(task.options.executor, task.spec.name);
  const { snapshotError } = task;
  if (snapshotError && (!snapshotError.isOfCodeOnly || needsCode(task))) throw snapshotError.error;
  // The settings have changed since the call, and now ask for its code.
  if (!task.hasCode && needsCode(task)) task.options = { ...task.options, cache: false };
}

function launch(task: Task): void {
  if (interruptedAt(task) !== undefined) return void cancel(task, "its cell was interrupted");
  try {
    checkSnapshot(task);
    if (PlainRun.start(task)) return;
    const call = withInputs(task);
    if (call !== task.call) describe(task, call);
    const skipped =
      task.spec.isMaybe && hasFailedArgument(call) && skipFor(task.spec.name, callInKernel(task, call)[2]);
    if (skipped) return succeed(task, packThrown(skipped, { functions: "keep" }), "ran");
    new Run(task, call).start();
  } catch (error) {
    if (task.work instanceof Run) task.work.giveUp(error);
    else fail([task], error);
  }
}

export interface Submission {
  receiver?: unknown;
  site?: Site;
  /** Tasks to wait for, apart from those in the arguments. */
  after?: Task[];
  /** A snapshot of the function that is known to be current. */
  template?: Template;
}

function prepare(task: Task, args: unknown[], receiver: unknown, template?: Template): void {
  const { spec, options, scope } = task;
  try {
    // A lazy task gets its executor when it starts.
    if (spec.kind !== "join" && !options.lazy) task.stations = stationsFor(options.executor, spec.name);
  } catch {
    // It is looked up again, and fails the task, at the start.
  }
  const isOpen =
    spec.kind === "join" ? !spec.isPlumbing && scope.workflow?.recorded !== undefined : !task.stations;
  takeSnapshot(task, receiverFor(spec, receiver), args, isOpen || needsCode(task), template);
  const { call } = task;
  if (!call) return;
  if (call.futures.length > 0) task.inputs = inputsOf(call);
  if (call.files.length === 0 || spec.isPlumbing) return;
  task.outputs = declaredOutputs(call);
  task.declaredOutputCount = task.outputs.length;
  task.info.files = describeFiles(call.files.map(fileOf));
}

/** Makes a task of a call. Nothing that is wrong with the call is thrown here: it fails the task. */
export function submit(spec: AppSpec, args: unknown[], submission: Submission = {}): Task {
  const { site, after, receiver, template } = submission;
  if (jobContext.getStore()?.mayCallApps === false) throw calledInsideApp(spec.name);
  const scope = currentScope();
  const options = optionsFor(spec, scope);
  const task = newTask(spec, options, scope, site, launch);
  prepare(task, args, receiver, template);
  if (after) task.inputs = task.inputs.concat((task.after = after));
  if (task.inputs.length > 0) task.info.inputs = visibleInfos(task.inputs);
  scope.parent?.adopt(task);
  scope.workflow?.recorded?.push(task);
  if (!spec.isHidden) {
    if (scope.owner.tasksSubmitted++ < MOST_DETAILED) task.info.args = sketchArguments(task, 200);
    if (options.label && snapshotOf(task)?.futures.length === 0) describe(task, task.call!);
  }
  // A step on a lazy future is no reason to start it.
  const isLazy =
    task.options.lazy ?? (spec.isPlumbing && task.inputs.some(({ state }) => state === "deferred"));
  if (!isLazy) {
    demand(task);
    return task;
  }
  task.wasLazy = true;
  register(task);
  if (!spec.isHidden) stateChanges.emit(task);
  return task;
}
