import { encode } from "../codec/encode";
import type { Graph, Packed } from "../codec/graph";
import { pack } from "../codec/pack";
import { resultOptions } from "../codec/result";
import { InPlaceJob } from "../executors/in-place";
import type { Stoppable, Verdict } from "../executors/pool";
import { enterApp, isThenable } from "../worker/perform";
import type { AttemptListener } from "./attempts";
import { findCycle } from "./cycles";
import { poolRemarks } from "./executors";
import { fail } from "./failures";
import { inputsOf } from "./promises";
import { deliverError } from "./reports";
import { demand, succeed, whenSettled } from "./scheduler";
import { inScope } from "./scope";
import { callInKernel, withInputs } from "./snapshot";
import { type AppSpec, type Caller, type Scope, newTask, type Task, taskOf, type Work } from "./task";

/** What one of the library's own steps may return in place of a value. */
export class PackedResult {
  constructor(readonly packed: Packed) {}
}

/** Lets a join app wait for a task. Throws if that wait could never end. */
export function awaitInJoin(work: Work, task: Task): void {
  if (task.result || task.roots) return;
  const cycle = findCycle([task], (other) => other.work === work);
  if (cycle) throw cycle;
  (work.awaiting ??= new Set()).add(task);
  whenSettled(task, () => work.awaiting!.delete(task));
}

/** A task for the futures in what a join app returned. Its result is that value with theirs in place. */
function collector(name: string, returned: Graph, scope: Scope): Task {
  // Shared values are written out, since a result may outlive them in the store.
  const finish = (task: Task): void => {
    try {
      succeed(task, pack(withInputs(task, { inlinesShared: true }).root), "ran");
    } catch (error) {
      fail([task], error);
    }
  };
  const spec: AppSpec = { kind: "join", fn: () => {}, name, options: {}, isPlumbing: true, isHidden: true };
  const task = newTask(spec, {}, scope, undefined, finish);
  task.call = returned;
  task.isCollector = true;
  task.inputs = inputsOf(returned);
  return task;
}

/** Runs a join app's function in the kernel, then waits for the futures that it returned. */
export function runJoin(work: Caller, call: Graph, listener: AttemptListener): Stoppable {
  const { leader } = work;
  const { name } = leader.spec;
  const startedAt = performance.now();
  const end = (ending: Verdict): void => {
    if (job.isOver) return;
    job.isOver = true;
    listener.ended({ ...ending, ms: performance.now() - startedAt });
  };
  const failWith = (error: unknown): void => end({ ok: false, error });
  const job = new InPlaceJob(leader.id, name, true, (remark) => poolRemarks.emit(remark), failWith);
  const { workflow, owner, isByHand } = leader.scope;
  const scope: Scope = { owner, isByHand, parent: work, workflow: workflow && { options: workflow.options } };

  const follow = (task: Task): void => {
    awaitInJoin(work, task);
    task.isAwaited = true;
    demand(task);
    whenSettled(task, () =>
      task.result ? end({ ok: true, result: task.result }) : job.isOver || failWith(deliverError(task)),
    );
  };
  const accept = (value: unknown): void => {
    if (job.isOver) return;
    if (value instanceof PackedResult) return queueMicrotask(() => end({ ok: true, result: value.packed }));
    const returned = taskOf(value);
    if (returned) return follow(returned);
    const graph = encode(value, "result", {
      ...resultOptions(name, { functions: "keep" }),
      allowsFutures: true,
    });
    if (graph.futures.length > 0) return follow(collector(name, graph, scope));
    const result = pack(graph.root);
    // Later, so that identical calls made in one go share this one.
    queueMicrotask(() => end({ ok: true, result }));
  };

  listener.started("kernel");
  try {
    const prepared = callInKernel(leader, call);
    const isPure = leader.isHidden && !leader.spec.callsApps;
    const value = isPure
      ? enterApp(prepared)
      : inScope(scope, () => job.run(() => enterApp(prepared), leader.options.timeout));
    if (isThenable(value) && !taskOf(value)) Promise.resolve(value).then(accept).catch(failWith);
    else accept(value);
  } catch (error) {
    queueMicrotask(() => failWith(error));
  }
  return job;
}
