import {
  bringHere,
  type Graph,
  importOf,
  isNode,
  NONE,
  type Packed,
  packSealed,
  packThrown,
  partsOfCall,
  settled,
} from "../../codec";
import { andThen } from "../../support/later";
import { callInKernel, handlesOfInputs, withInputs } from "../calls/inputs";
import { checkSnapshot } from "../calls/snapshot";
import { applyLabel } from "../calls/submit";
import type { Engine } from "../engine";
import { Fail, skipFor } from "../failures/fail";
import { whyUncached } from "../steps/cache-lookup";
import { CacheStep } from "../steps/cache-step";
import { FileStep } from "../steps/file-step";
import { OutputStep } from "../steps/output-step";
import type { Step } from "../steps/step";
import { sketchArguments } from "../tasks/argument-texts";
import { interruptedAt, type Task } from "../tasks/task";
import type { TimedAttempt } from "./attempt";
import { CallAttempt } from "./call-attempt";
import { Execution } from "./execution";
import { JoinAttempt } from "./join-attempt";
import { holdPlace, mayWait } from "./waiting-room";

function hasFailedArgument(call: Graph): boolean {
  return partsOfCall(call).args.some((unsettled) => {
    const arg = settled(unsettled);
    if (!isNode(arg)) return false;
    const kind = (arg.tag === "object" || arg.tag === "sealed") && arg.prototype;
    return (
      isNode(kind) &&
      (kind.identity?.value === Fail || (kind.tag === "import" && importOf(kind).path[0] === "Fail"))
    );
  });
}

function newAttempt(execution: Execution, steps: Step[]): TimedAttempt {
  const { executor } = execution;
  const files = steps.length > 0 && steps[0] instanceof FileStep ? steps[0] : undefined;
  return executor ? new CallAttempt(execution, executor, files) : new JoinAttempt(execution);
}

function stepsOf(execution: Execution): Step[] {
  const files = FileStep.isNeeded(execution.leader, execution.whole) ? new FileStep(execution) : undefined;
  if (!files && !execution.isTracking) return NONE;
  const cache = execution.isTracking ? new CacheStep(execution, files) : undefined;
  if (!files) return [cache!];
  const outputs = files.files?.outputs.length
    ? new OutputStep(execution, files.files, cache?.lookup?.identity)
    : undefined;
  return [files, outputs, cache].filter((step) => step !== undefined);
}

function settleOwnStep({ scheduler, failures }: Engine, task: Task): void {
  try {
    andThen(task.spec.makeResult!(task), (result) => scheduler.succeed(task, { result }))?.catch((error) =>
      scheduler.fail([task], error, failures.taskThatThrew(error)),
    );
  } catch (error) {
    scheduler.fail([task], error);
  }
}

/** The result of a step such as `gather` or `get`, which passes large bytes on without reading them. */
function selection({ spec, call }: Task): Packed | undefined {
  const whole = withInputs(call, { inlinesShared: true });
  const part = whole.files.every(({ role }) => role === "input") && spec.select!(partsOfCall(whole).args);
  return part ? packSealed(part) : undefined;
}

/** A cluster sees to the bytes that its own tasks need. */
function readsInputsHere({ spec, call }: Task): boolean {
  const isOnCluster = call.executors?.every(({ executor }) => executor.kind === "cluster");
  return !isOnCluster || spec.isMaybe === true || call.options.label !== undefined;
}

function execute(engine: Engine, task: Task, isTracking = false, whole?: Graph): void {
  const execution = new Execution(engine, task, isTracking, whole, newAttempt);
  try {
    execution.start(stepsOf(execution));
  } catch (error) {
    execution.giveUp(error);
  }
}

function launchAfter(fetching: Promise<unknown>, { scheduler }: Engine, task: Task): void {
  fetching.then(
    () => scheduler.launchLater(task),
    (error) => scheduler.fail([task], error),
  );
}

/** Sets going a task whose inputs are done. */
export function launch(engine: Engine, task: Task): void {
  const { spec, call, info } = task;
  const { scheduler, settings } = engine;
  if (spec.makeResult) return settleOwnStep(engine, task);
  if (interruptedAt(task) !== undefined) return void scheduler.cancel(task, "its cell was interrupted");
  try {
    checkSnapshot(engine, call);
    const handles = handlesOfInputs(task);
    const result = handles.length > 0 && spec.select && selection(task);
    if (result) return scheduler.succeed(task, { result });
    const fetching = handles.length > 0 && readsInputsHere(task) && bringHere(handles);
    if (fetching) return launchAfter(fetching, engine, task);
    const whole = call.snapshot!.lightArgs ? undefined : withInputs(call);
    if (whole && whole !== call.snapshot!.graph) {
      if (info.args !== undefined) info.args = sketchArguments(task);
      applyLabel(task, whole);
    }
    const skipped =
      spec.isMaybe && whole && hasFailedArgument(whole) && skipFor(spec.name, callInKernel(call, whole)[2]);
    if (skipped) return scheduler.succeed(task, { result: packThrown(skipped, { functions: "keep" }) });
    const isCached = settings.isCached(call.options);
    if (!isCached) info.why = whyUncached(settings);
    const { parent, owner } = call.scope;
    const isTracking = isCached || parent?.isTracking === true || owner.follower?.isTracking === true;
    if (!whole && !isTracking && mayWait(task)) holdPlace(engine, task, execute);
    else execute(engine, task, isTracking, whole);
  } catch (error) {
    scheduler.fail([task], error);
  }
}
