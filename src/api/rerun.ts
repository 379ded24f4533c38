// Runs tasks again in their own places: with their arguments and captured data, and with the present code.
import { listed } from "../cache";
import type { AnyFunction } from "../capture";
import {
  decode,
  type DecodeOptions,
  encodeCall,
  type Graph,
  type Node,
  setAwaitable,
  withTag,
} from "../codec";
import {
  type AppSpec,
  callerOf,
  callInKernel,
  CapturedData,
  currentScope,
  encodeOptions,
  failureOf,
  firstIdOf,
  graphOf,
  inputOf,
  inScope,
  latest,
  mayRunInKernel,
  type Owner,
  referencesOf,
  rootsOf,
  rootsOfAll,
  type Setup,
  setupsFor,
  snapshotOfCode,
  submit,
  type Task,
  type TaskCall,
  taskOf,
  type TaskOptions,
  updateRetriedRuns,
  visibleInfos,
} from "../engine";
import { ConfigError } from "../support/errors";
import { remember } from "../support/memo";
import { latestOf } from "../views/model";
import type { Call } from "../workers";
import { asNowDefined } from "./definitions";
import { currentEngine } from "./engine";
import { futureOf } from "./future";

interface RerunOptions {
  /** Whether captured variables are taken as they were at the call, or as they are now. */
  data?: "call" | "present";
  overrides?: TaskOptions;
}

/** A replay is a look at a failure, and not one more to mend. */
const replays = new WeakSet<Task>();

const futuresIn = ({ call }: Task): Node<"future">[] => call.snapshot?.graph?.futures ?? [];

const inputsOf = (task: Task): Task[] => [...futuresIn(task).map(inputOf), ...(task.call.after ?? [])];

const canResubmit = ({ call, spec, outcome }: Task): boolean =>
  outcome !== undefined && call.snapshot !== undefined && !spec.isCollector;

const isOutdated = ({ info }: Task): boolean =>
  info.inputs.some(({ replacedBy, outdatedBy }) => replacedBy !== undefined || outdatedBy !== undefined);

/** It has not succeeded, or has met a `Fail`, and nothing has taken its place. */
export const isUnfinished = (task: Task): boolean =>
  (task.state === "failed" || task.state === "skipped" || task.call.hasMetFail === true) &&
  !task.successor &&
  !replays.has(task) &&
  !task.call.scope.owner.isSuperseded &&
  // A sequence computes its own items again when they are read again.
  (task.isHidden || !task.spec.isInternal || task.spec.kind !== "function");

/** How one task is to be run again. */
interface Rerun {
  task: Task;
  spec: AppSpec;
  /** Unless the present data will do. */
  data?: CapturedData;
  /** What it keeps, although these variables now hold something else. */
  changed: string[];
  /** What has changed, and cannot be kept. */
  lost: string[];
}

/** Workers have only the present ones. One that is new may well be the mend. */
function changedSettings({ environment }: TaskCall, code: Graph): string[] {
  const byText = (setups: Setup[]) => new Map(setups.map(({ text, codeDigest }) => [text, codeDigest]));
  const present = byText(currentEngine().environments.setups);
  const old = byText(setupsFor(environment.setupList, code));
  return [...old].flatMap(([text, digest]) =>
    text !== undefined && present.has(text) && present.get(text) !== digest ? text : [],
  );
}

/** Tasks of one call or one `map` share their snapshot, and so the work of comparing it. */
class Planner {
  private readonly present = new Map<AnyFunction, Graph | undefined>();
  private readonly data = new Map<unknown, CapturedData>();

  constructor(private readonly options: RerunOptions) {}

  plan(task: Task): Rerun {
    const { call } = task;
    const { overrides, data: which } = this.options;
    const now = asNowDefined(task.spec, which === "present");
    const spec = overrides ? { ...now.spec, options: { ...now.spec.options, ...overrides } } : now.spec;
    const then = call.snapshot!.hasCode ? referencesOf(call.snapshot!) : call.captures;
    const rivals = now.rival ? [now.rival] : [];
    if (!then || which === "present" || spec.isInternal) return { task, spec, changed: rivals, lost: [] };
    const present = remember(this.present, spec.fn, () => snapshotOfCode(call, spec.fn));
    const data = remember(this.data, then.named, () => new CapturedData(then, present));
    const isNeeded = data.changed.length > 0 || !present || present.futures.length > 0;
    return {
      task,
      spec,
      data: isNeeded ? data : undefined,
      changed: [...rivals, ...data.changed],
      lost: [...(mayRunInKernel(call) ? data.changed : []), ...changedSettings(call, then)],
    };
  }
}

/** Copies of a task's arguments and captured data, in which each future is that of its latest attempt. */
function unpackCall({ task: { call }, data }: Rerun) {
  const options: DecodeOptions = {
    into: { made: new Map(), functions: new Map() },
    future: (source) => futureOf(latest(taskOf(source)!)),
  };
  const [, receiver, args, stdin] = callInKernel(call, graphOf(call.snapshot!), options);
  return { receiver, args, stdin, viewOf: data?.view((held) => decode(held, options)) };
}

function resubmit(
  rerun: Rerun,
  scope: TaskCall["scope"],
  { receiver, args, stdin, viewOf } = unpackCall(rerun),
): Task {
  const { call } = rerun.task;
  let { spec } = rerun;
  // The app's own `stdin` may be the very future that failed, or bytes that have changed since.
  const isSameInput = stdin !== undefined && spec.options.stdin === call.options.stdin;
  if (isSameInput) spec = { ...spec, options: { ...spec.options, stdin: stdin as TaskOptions["stdin"] } };
  const workflow = call.scope.workflow && { options: call.scope.workflow.options };
  const submission = { receiver, viewOf, site: call.site, after: call.after?.map(latest) };
  return inScope({ ...scope, workflow }, () => {
    const again = submit(currentEngine(), spec, args, submission);
    if (rerun.changed.length > 0) again.info.changedSince = rerun.changed;
    currentEngine().scheduler.demand(again);
    return again;
  });
}

const askedFor = new WeakMap<Owner, Set<Task>>();

/** The tasks of other cells that a cell's code has run again, and that are still under way. */
export const retriesOf = (owner: Owner): Task[] => [...(askedFor.get(owner) ?? [])];

/** Runs a task again as one of its own cell's, in its own node. If that cell's outputs are gone, it joins the caller's. */
function inItsPlace(rerun: Rerun): Task {
  const [{ runs, scheduler }, { task }] = [currentEngine(), rerun];
  const [caller, { owner }] = [currentScope(), task.call.scope];
  if (owner.isSuperseded && owner !== caller.owner) return resubmit(rerun, caller);
  const scope = owner === caller.owner ? caller : { owner, isByHand: true };
  // Lazy inputs go first, so that the next new task of the run is this one.
  inScope(scope, () => inputsOf(task).forEach((input) => scheduler.demand(latest(input))));
  const submitAgain = (): Task => resubmit(rerun, scope);
  const again = task.isHidden ? submitAgain() : runs.of(task).replace(task, submitAgain);
  if (scope === caller || caller.isByHand) return again;
  if (caller.owner.interruptedAt !== undefined) scheduler.cancel(again, "its cell was interrupted");
  const asked = remember(askedFor, caller.owner, () => new Set()).add(again);
  scheduler.whenSettled(again, () => asked.delete(again));
  return again;
}

/** Tasks that still wait for other inputs take the new attempts, and are not skipped after all. */
function rescueWaiting(): void {
  const { tasks, scheduler } = currentEngine();
  for (const task of tasks.underWay.values().filter(({ state }) => state === "waiting")) {
    for (const old of new Set(task.inputs.filter((input) => failureOf(input) && input.successor))) {
      scheduler.dispatch({ type: "swap", task, old, input: latest(old) });
      for (const future of futuresIn(task))
        if (inputOf(future) === old) setAwaitable(future, futureOf(latest(old)));
    }
    task.info.inputs = visibleInfos(task.inputs);
  }
}

const inOrder = (tasks: Iterable<Task>): Task[] => [...tasks].sort((a, b) => firstIdOf(a) - firstIdOf(b));

/** Some tasks, what they lack, and what has been held up by nothing else. */
function reachOf(wanted: Task[]): Set<Task> {
  const needed = new Set(wanted.map(latest).filter(canResubmit));
  for (const task of needed) {
    const wantsValues = task.isHidden ? task.call.hasMetFail : task.info.gaveFail === "skipped";
    for (const input of inputsOf(task).map(latest).filter(canResubmit))
      if (failureOf(input) || isOutdated(input) || (wantsValues && input.info.gaveFail)) needed.add(input);
  }
  const ended = currentEngine().tasks.ended();
  for (const task of inOrder(ended.filter((each) => isUnfinished(each) && canResubmit(each)))) {
    const isOfChild = task.state === "failed" && failureOf(task)!.blockedBy;
    const causes = (isOfChild ? rootsOf(task).map((root) => root.task) : inputsOf(task)).map(latest);
    const others = causes.filter((each) => !needed.has(each));
    if (others.length < causes.length && !others.some(failureOf)) needed.add(task);
  }
  return needed;
}

export const namesOf = (variables: string[]): string => listed(variables.map((name) => `\`${name}\``));

function refuseUnfaithful({ task, lost }: Rerun): void {
  const { info } = task;
  if (lost.length === 0) return;
  info.changedSince = lost;
  currentEngine().runs.changed.emit(currentEngine().runs.of(task));
  throw new ConfigError(
    `${namesOf(lost)} changed after "${info.name}" was called. A retry cannot take that back for a setting, or for a task that runs in the kernel, so nothing was run.\n` +
      'To go on with the data as it is now, use "With present data" in its details, or retryFailed({ data: "present" }).',
  );
}

/** Returns the new tasks that are visible. */
export function rerun(wanted: Task[], options: RerunOptions = {}): Task[] {
  const { runs, tasks, failures } = currentEngine();
  const needed = reachOf(wanted);
  // A join app calls its own tasks again.
  const infos = new Set([...needed].map(({ info }) => info));
  const order = inOrder(needed).filter(
    ({ info }) => !callerOf(info, (caller) => infos.has(latestOf(caller))),
  );
  const planner = new Planner(options);
  const reruns = order.map((task) => planner.plan(task));
  reruns.forEach(refuseUnfaithful);
  for (const each of reruns) {
    each.task.successor = inItsPlace(each);
    each.task.successor.firstId = firstIdOf(each.task);
  }
  for (const root of rootsOfAll(order)) failures.unseen.delete(root);
  rescueWaiting();
  if (order.length > 0) updateRetriedRuns(runs, order, tasks.known());
  return order.filter(({ isHidden }) => !isHidden).map(latest);
}

/** Runs a task that has succeeded again, on its inputs as they are now, and replaces its cached result. */
export function recompute(task: Task, data: RerunOptions["data"]): void {
  const lacksCall = (input: Task): boolean => isOutdated(input) && !canResubmit(input);
  if ([...reachOf([task])].some((each) => inputsOf(each).map(latest).some(lacksCall)))
    throw new ConfigError(
      "An input of this task is outdated, and was too large to keep. Run its cell again.",
    );
  rerun([task], { data, overrides: { refresh: true } });
}

/** Runs a task in the kernel, outside its place. If its data has changed since, it runs as a copy, as on a worker. */
export function replayTask(task: Task): Task {
  const inPlace = {
    executor: "inline",
    cache: false,
    retries: 0,
    lazy: false,
    timeout: undefined,
    cores: undefined,
    gpus: undefined,
    memory: undefined,
  };
  const plan = new Planner({ overrides: inPlace }).plan(task);
  const call = unpackCall(plan);
  if (plan.data?.changed.length && !mayRunInKernel(task.call)) {
    const options = { ...encodeOptions(task.call, true), viewOf: call.viewOf };
    const { root, named } = encodeCall({ ...call, fn: plan.spec.fn, stdin: [] }, options);
    for (const node of withTag(named, "function")) node.identity = undefined;
    const [fn, receiver, args] = decode(root, { future: (source) => source }) as Call;
    [plan.spec, call.receiver, call.args] = [{ ...plan.spec, fn }, receiver, args];
  }
  const again = resubmit(plan, currentScope(), call);
  replays.add(again);
  return again;
}
