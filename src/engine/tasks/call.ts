import {
  awaitableIn,
  type Graph,
  graphOfLightCall,
  NONE,
  type Packed,
  reachable,
  sizeOf,
  withoutFunction,
} from "../../codec";
import { currentScope } from "./scope";
import {
  type AppSpec,
  type KernelEnvironment,
  type Snapshot,
  type Task,
  type TaskCall,
  taskOf,
} from "./task";

/** Arguments and results are sketched for this many tasks of a cell; views show no more one by one. */
export const MOST_DETAILED = 2000;
const LARGEST_KEPT_CALL = 4e6;

/** For the library's own steps, which look at nothing but their values. */
export const NO_ENVIRONMENT: KernelEnvironment = {
  id: 0,
  cwd: "",
  env: {},
  args: [],
  locale: "",
  setups: [],
  serializers: [],
  serializerList: [],
  setupIds: "",
  setupList: [],
  withdrawn: [],
  setupReach: 0,
};

export function snapshotOf(graph: Graph, hasCode: boolean): Snapshot {
  return { graph, lightArgs: undefined, template: undefined, hasCode };
}

/** The call of a task that the library makes for itself, and settles by itself. */
export function ownCall(
  spec: Pick<AppSpec, "name"> & Partial<AppSpec>,
  graph?: Graph,
  scope = { owner: currentScope().owner },
): TaskCall {
  return {
    spec: { kind: "join", fn: () => {}, options: {}, isInternal: true, isHidden: true, ...spec },
    options: {},
    scope,
    site: undefined,
    environment: NO_ENVIRONMENT,
    snapshot: graph && snapshotOf(graph, false),
  };
}

const NO_CODE: Graph = { root: undefined, futures: NONE, files: NONE, named: NONE };

/** All of a call that leads to code, futures or files. It never has to be made, as `graphOf` may. */
export const referencesOf = ({ graph, template }: Snapshot): Graph => graph ?? template?.graph ?? NO_CODE;

export function graphOf(snapshot: Snapshot): Graph {
  return (snapshot.graph ??= graphOfLightCall(referencesOf(snapshot), snapshot.lightArgs!));
}

/** A lazy task belongs to the cell that needs it, and not to the one that described it. */
export function handOver({ call, info }: Task): void {
  const { owner } = currentScope();
  if (call.scope.owner === owner) return;
  call.scope = { ...call.scope, owner };
  info.cell = owner.label;
}

/** Only a value that names a class can be one, and others need not be unpacked. */
export const mayBeFail = ({ text, imports, identities }: Packed): boolean =>
  imports.length + identities.length > 0 && text.includes("failedArguments");

/** For a task that has just succeeded. One that gives or follows from a `Fail` may yet be retried. */
export function noteFail({ spec, outcome, inputs, call, info }: Task): void {
  if (
    (spec.isMaybe && mayBeFail(outcome!.result!)) ||
    (inputs.length > 0 && inputs.some((input) => input.call.hasMetFail))
  )
    call.hasMetFail = info.canRecompute = true;
}

/** The task can no longer be run again. */
export function dropCall({ call, info }: Task): void {
  call.snapshot = call.after = undefined;
  if (call.captures) call.captures = undefined;
  if (info.canRecompute) info.canRecompute = undefined;
}

/** For a task that is unlikely to be run again, and must not keep the files of large values for that. */
export function releaseIfLarge(task: Task): void {
  const { call } = task;
  call.site?.locate();
  const graph = call.snapshot?.graph;
  if (!graph) return;
  const inputs = [
    ...graph.futures.flatMap((future) => taskOf(awaitableIn(future)) ?? []),
    ...(call.after ?? []),
  ];
  const bytes = inputs.reduce(
    (sum, { outcome }) => sum + (outcome?.result ? sizeOf(outcome.result) : 0),
    graph.bytes ?? 0,
  );
  if (bytes > LARGEST_KEPT_CALL) dropCall(task);
}

/** Lets go of what a settled task was made from, unless it may be wanted to run the task again. */
export function releaseCall(task: Task): void {
  const { call, inputs, info, state, isHidden } = task;
  const { snapshot, scope } = call;
  call.owned = undefined;
  if (call.viewOf) call.viewOf = undefined;
  const isStopped = state !== "done" && task.outcome!.roots!.every(({ isCancellation }) => isCancellation);
  if (isStopped || scope.owner.isSuperseded) releaseIfLarge(task);
  if (state !== "done" || call.hasMetFail) return;
  const isDetailed = isHidden
    ? inputs.length > 0 && scope.owner.tasksSubmitted <= MOST_DETAILED
    : info.args !== undefined;
  if (!isDetailed) call.site = undefined;
  // Its frames hold the `this` of their calls, such as an array of futures that was mapped over.
  else if (scope.owner.keepsCalls) call.site?.locate();
  if (!snapshot) return;
  let bytes = snapshot.graph?.bytes ?? 0;
  for (let at = 0; at < inputs.length; at++) bytes += sizeOf(inputs[at].outcome!.result!);
  if (bytes > LARGEST_KEPT_CALL || (isHidden && !isDetailed) || task.spec.isCollector) {
    if (snapshot.hasCode && isDetailed && snapshot.graph?.bytes) call.capturedBytes = snapshot.graph.bytes;
    return dropCall(task);
  }
  // The registry weighs it with its inputs, which it holds.
  if (inputs.length > 0 && snapshot.graph)
    call.snapshot = { ...snapshot, graph: { ...snapshot.graph, bytes } };
  if (isDetailed && scope.owner.keepsCalls) info.canRecompute = true;
}

/** Lets go of the function of a settled task, and so of all the variables of its cell. `spec` takes the place of its own. */
export function releaseCode(task: Task, spec: AppSpec): void {
  const { call } = task;
  task.spec = call.spec = spec;
  call.options = { ...call.options, label: undefined, retries: undefined };
  call.captures = undefined;
  call.site?.locate();
  if (!call.snapshot) return;
  const graph = graphOf(call.snapshot);
  const root = withoutFunction(graph);
  const kept = reachable([root]);
  call.snapshot = snapshotOf({ ...graph, root, named: graph.named.filter((node) => kept.has(node)) }, false);
}
