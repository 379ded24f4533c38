import type { Site } from "../../capture";
import { calledInsideApp, type Graph, markConstantsOf, NONE, type Template } from "../../codec";
import { warnOnce } from "../../support/log";
import { outputs } from "../../support/outputs";
import { redact } from "../../support/secrets";
import { headline } from "../../support/text";
import { shorten } from "../../views/format";
import { jobContext, REACH } from "../../workers";
import type { Engine } from "../engine";
import { sketchArguments } from "../tasks/argument-texts";
import { graphOf, MOST_DETAILED, NO_ENVIRONMENT, referencesOf } from "../tasks/call";
import { mergeOptions, type TaskOptions } from "../tasks/options";
import { currentScope } from "../tasks/scope";
import { type AppSpec, newTask, type Scope, type Task, type TaskCall } from "../tasks/task";
import { declaredOutputs, describeFiles, fileOf } from "./declared-files";
import { mayRunInKernel } from "./encode-options";
import { callInKernel } from "./inputs";
import { inputsOf } from "./promises";
import { reachOf } from "./reach";
import { setupsFor } from "./setups";
import { liveCaptures, needsCode, receiverFor, takeSnapshot } from "./snapshot";

const merged = new WeakMap<
  AppSpec,
  { defaults: object; ofWorkflow?: object; isRecording: boolean; options: TaskOptions }
>();

/** The tasks that a join app calls inherit these themselves; on the join they would multiply, or hold their places. */
const NOT_FOR_JOINS = ["retries", "timeout", "concurrency", "rate"] as const;

/** The nearest setting wins: `with`, the app, the workflow, `configure`. */
function optionsFor({ settings: { defaults } }: Engine, spec: AppSpec, { workflow }: Scope): TaskOptions {
  const ofWorkflow = workflow?.options;
  const isRecording = workflow?.recorded !== undefined;
  const known = merged.get(spec);
  if (known?.defaults === defaults && known.ofWorkflow === ofWorkflow && known.isRecording === isRecording)
    return known.options;
  const inherited = spec.isInternal ? {} : mergeOptions<TaskOptions>(defaults, ofWorkflow);
  if (spec.kind === "join") for (const key of NOT_FOR_JOINS) delete inherited[key];
  const options = mergeOptions(inherited, workflow?.recorded && { lazy: true }, spec.options);
  merged.set(spec, { defaults, ofWorkflow, isRecording, options });
  return options;
}

/** For a call that has not started, after the options of its workflow have changed. */
export function renewOptions(engine: Engine, call: TaskCall): void {
  call.options = optionsFor(engine, call.spec, call.scope);
}

/** Gives a task the label that its app makes of the whole call. */
export function applyLabel({ info, call }: Task, whole: Graph): void {
  if (!call.options.label || info.args === undefined) return;
  try {
    info.label = shorten(redact(String(call.options.label(...callInKernel(call, whole)[2]))), 200);
  } catch (error) {
    warnOnce(`the label of "${info.name}" threw ${headline(error)}`, `label ${info.name}`);
  }
}

export type Series = Pick<TaskCall, "options" | "scope" | "executors" | "environment"> & {
  template: Template;
};

export interface Submission {
  receiver?: unknown;
  viewOf?: TaskCall["viewOf"];
  site?: Site;
  /** Tasks to wait for, apart from those in the arguments. */
  after?: Task[];
  /** Tasks that are cancelled with this one. */
  owned?: Task[];
  /** For one of many calls between which no other code runs: what the first has found out. */
  series?: Series;
}

function executorsFor(engine: Engine, { kind, name }: AppSpec, options: TaskOptions): TaskCall["executors"] {
  if (kind === "join" || options.lazy) return undefined;
  try {
    return engine.executors.choicesFor(options, name);
  } catch {
    // They are looked up again, and fail the task, at the start.
    return undefined;
  }
}

function mayReadVariables(call: TaskCall): boolean {
  const { snapshot, spec } = call;
  if (!snapshot?.hasCode || spec.kind !== "function" || mayRunInKernel(call)) return true;
  // An input may bring code of its own.
  const graph = referencesOf(snapshot);
  return graph.futures.length > 0 || (reachOf(graph) & REACH.variables) !== 0;
}

/** Reading a variable costs a tenth of a small call. */
function mayMeetDates({ snapshot }: TaskCall): boolean {
  return (
    !Array.isArray(snapshot?.lightArgs) ||
    !snapshot.template?.isPure ||
    reachOf(snapshot.template.graph) !== 0
  );
}

function newCall(engine: Engine, spec: AppSpec, { site, after, owned, series }: Submission): TaskCall {
  const scope = series?.scope ?? currentScope();
  const options = series?.options ?? optionsFor(engine, spec, scope);
  const executors = series?.executors ?? executorsFor(engine, spec, options);
  const environment = series?.environment ?? NO_ENVIRONMENT;
  return { spec, options, scope, site, after, owned, executors, environment, snapshot: undefined };
}

/** Gives a call its snapshot and its environment. */
function fillIn(engine: Engine, call: TaskCall, args: unknown[], { receiver, viewOf }: Submission): void {
  const { spec, options, scope } = call;
  if (viewOf) call.viewOf = viewOf;
  const isRecorded = scope.workflow?.recorded !== undefined;
  const isOpen = spec.kind === "join" ? !spec.isInternal && isRecorded : !call.executors;
  takeSnapshot(call, receiverFor(spec, receiver), args, isOpen || needsCode(engine, call));
  const { snapshot } = call;
  const { setups } = engine.environments;
  if (setups.length > 0 && snapshot?.hasCode && setups.some(({ renew }) => renew))
    engine.environments.renew(setupsFor(setups, referencesOf(snapshot)));
  if (!spec.isHidden || spec.callsApps)
    call.environment = engine.environments.now(mayReadVariables(call), mayMeetDates(call));
  if (!snapshot?.hasCode && !spec.isInternal) markConstantsOf(spec.fn);
  if (snapshot?.hasCode && (engine.settings.isCached(options) || isRecorded) && mayRunInKernel(call))
    snapshot.captures = liveCaptures(call);
}

/** Makes a task of a call. Nothing that is wrong with the call is thrown here: it fails the task. */
export function submit(engine: Engine, spec: AppSpec, args: unknown[], submission: Submission = {}): Task {
  if (jobContext.getStore()?.mayCallApps === false) throw calledInsideApp(spec.name);
  outputs.lasting++;
  const call = newCall(engine, spec, submission);
  if (submission.series) takeSnapshot(call, undefined, args, true, submission.series.template);
  else fillIn(engine, call, args, submission);
  const { scope, options, snapshot, after } = call;
  if (snapshot?.graph?.files.length && !spec.isInternal) call.outputs = declaredOutputs(snapshot.graph);
  const given = snapshot?.graph?.futures.length ? inputsOf(engine, snapshot.graph) : NONE;
  const task = newTask(call, after ? (given.length > 0 ? given.concat(after) : after) : given);
  if (call.outputs) task.info.files = describeFiles(snapshot!.graph!.files.map(fileOf));
  scope.parent?.adopt(task);
  scope.workflow?.recorded?.push(task);
  if (!task.isHidden) {
    if (scope.owner.tasksSubmitted++ < MOST_DETAILED) task.info.args = sketchArguments(task);
    if (options.label && snapshot && given.length === 0) applyLabel(task, graphOf(snapshot));
  }
  // A step on a lazy future is no reason to start it.
  if (options.lazy ?? (spec.isInternal && task.inputs.some(({ state }) => state === "deferred"))) {
    call.wasLazy = true;
    engine.tasks.note(task);
    if (!task.isHidden) engine.events.stateChanged.emit(task);
  } else engine.scheduler.demand(task);
  return task;
}
