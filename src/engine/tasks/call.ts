import {
  type Graph,
  graphOfLightCall,
  type Node,
  NONE,
  partsOfCall,
  reachable,
  setAwaitable,
  sizeOf,
  sketch,
  withoutFunction,
} from "../../codec";
import { currentScope } from "./scope";
import type { AppSpec, KernelEnvironment, Snapshot, Task, TaskCall } from "./task";

const LARGEST_KEPT_CALL = 256 * 1024;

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
    snapshot: graph && { graph, lightArgs: undefined, template: undefined, hasCode: false },
  };
}

const NO_CODE: Graph = { root: undefined, futures: NONE, files: NONE, named: NONE };

/** All of a call that leads to code, futures or files. It never has to be made, as `graphOf` may. */
export const referencesOf = ({ graph, template }: Snapshot): Graph => graph ?? template?.graph ?? NO_CODE;

export function graphOf(snapshot: Snapshot): Graph {
  return (snapshot.graph ??= graphOfLightCall(referencesOf(snapshot), snapshot.lightArgs!));
}

export function sketchArguments({ call: { snapshot }, spec, info }: Task, length: number): string {
  return snapshot && !spec.isCollector
    ? sketch(partsOfCall(graphOf(snapshot)).args, length)
    : (info.args ?? "…");
}

/** A lazy task belongs to the cell that needs it, and not to the one that described it. */
export function handOver({ call, info }: Task): void {
  const { owner } = currentScope();
  if (call.scope.owner === owner) return;
  call.scope = { ...call.scope, owner };
  info.cell = owner.label;
}

/** Lets go of what a settled task was made from, unless it may be wanted to run the task again. */
export function releaseCall({ call, inputs, info, state }: Task): void {
  const { snapshot } = call;
  call.owned = undefined;
  if (state !== "done") return;
  call.snapshot = call.after = undefined;
  if (
    snapshot?.graph &&
    snapshot.graph.bytes! > LARGEST_KEPT_CALL &&
    snapshot.hasCode &&
    info.args !== undefined
  )
    call.capturedBytes = snapshot.graph.bytes;
  if (info.args === undefined) call.site = undefined;
  if (!snapshot || info.args === undefined || !call.scope.owner.keepsCalls) return;
  const graph = graphOf(snapshot);
  const bytes = inputs.reduce((sum, { outcome }) => sum + sizeOf(outcome!.result!), graph.bytes ?? 0);
  if (bytes > LARGEST_KEPT_CALL) return;
  for (const future of graph.futures) setAwaitable(future, undefined);
  call.snapshot = { ...snapshot, template: undefined, graph: { ...graph, futures: [], bytes } };
  info.canRecompute = true;
}

/** Lets go of the function of a settled task, and so of all the variables of its cell. `spec` takes the place of its own. */
export function releaseCode(task: Task, spec: AppSpec): void {
  const { call } = task;
  task.spec = call.spec = spec;
  call.options = { ...call.options, label: undefined, retries: undefined };
  call.site?.locate();
  if (!call.snapshot) return;
  const graph = graphOf(call.snapshot);
  const root = withoutFunction(graph);
  const kept = reachable([root]);
  const isKept = (node: Node): boolean => kept.has(node);
  call.snapshot = {
    graph: { ...graph, root, named: graph.named.filter(isKept) },
    lightArgs: undefined,
    template: undefined,
    hasCode: false,
  };
}
