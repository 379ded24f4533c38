import { encode, type Graph, type Packed, packSealed, resultOptions } from "../../codec";
import { isThenable, soon } from "../../support/later";
import { enterApp, InPlaceJob, type Verdict } from "../../workers";
import { withCallInKernel, withInputs } from "../calls/inputs";
import { inputsOf } from "../calls/promises";
import type { Engine } from "../engine";
import { ownCall } from "../tasks/call";
import { inScope } from "../tasks/scope";
import { newTask, type Scope, type Task, taskOf, type Work } from "../tasks/task";
import { TimedAttempt } from "./attempt";
import { Children } from "./children";
import { findCycle } from "./cycles";

/** Lets a join app wait for a task. Throws if that wait could never end. */
export function awaitInJoin({ scheduler }: Engine, work: Work, task: Task): void {
  if (task.outcome) return;
  const cycle = findCycle([task], (other) => other.work === work);
  if (cycle) throw cycle;
  (work.awaiting ??= new Set()).add(task);
  scheduler.whenSettled(task, () => work.awaiting!.delete(task));
}

/** A task for the futures in what a join app returned. Its result is that value with theirs in place. */
function collector(engine: Engine, name: string, returned: Graph, scope: Scope): Task {
  // Shared values are written out, since a result may outlive them in the store.
  const makeResult = ({ call }: Task): Packed => packSealed(withInputs(call, { inlinesShared: true }).root);
  return newTask(
    ownCall({ name, isCollector: true, makeResult }, returned, scope),
    inputsOf(engine, returned),
  );
}

/** Runs a join app's function in the kernel, then waits for the futures that it returned. */
export class JoinAttempt extends TimedAttempt {
  override readonly children = new Children(this.owner, this.owner.isTracking);
  private readonly startedAt = performance.now();
  private readonly fail = (error: unknown): void => this.end({ ok: false, error });
  private readonly job = new InPlaceJob(this.id, this.name, true, this.owner.engine.notify, this.fail);

  protected proceed(): void {
    const { leader, graph } = this.owner;
    const { workflow, owner, isByHand } = leader.call.scope;
    const scope: Scope = {
      owner,
      isByHand,
      parent: this.children,
      workflow: workflow && { options: workflow.options },
    };
    this.started("kernel");
    try {
      const call = (): unknown =>
        withCallInKernel(leader.call, graph, (ready) => this.isOver || (this.called(), enterApp(ready)));
      const isPure = leader.isHidden && !leader.spec.callsApps;
      const value = isPure ? call() : inScope(scope, () => this.job.run(call, this));
      if (isThenable(value) && !taskOf(value))
        Promise.resolve(value)
          .then((resolved) => this.accept(resolved, scope))
          .catch(this.fail);
      else this.accept(value, scope);
    } catch (error) {
      soon(() => this.fail(error));
    }
  }

  protected halt(why: string): void {
    const { scheduler } = this.owner.engine;
    this.job.stop();
    scheduler.defer(() => scheduler.cancelAll(this.children.unsettled, why));
  }

  private accept(value: unknown, scope: Scope): void {
    if (this.isOver) return;
    const returned = taskOf(value);
    if (returned) return this.follow(returned);
    const graph = encode(value, "result", {
      ...resultOptions(this.name, { functions: "keep" }),
      allowsFutures: true,
    });
    if (graph.futures.length > 0) return this.follow(collector(this.owner.engine, this.name, graph, scope));
    const result = packSealed(graph.root, graph.bytes);
    // Later, so that identical calls made in one go share this one.
    soon(() => this.end({ ok: true, result }));
  }

  private follow(task: Task): void {
    const { engine } = this.owner;
    awaitInJoin(engine, this.owner, task);
    engine.scheduler.need(task);
    engine.scheduler.whenSettled(task, () => {
      const { result } = task.outcome!;
      if (result) this.end({ ok: true, result });
      else if (!this.isOver) this.fail(engine.failures.deliver(task));
    });
  }

  private end(verdict: Verdict): void {
    this.job.isOver = true;
    const ms = performance.now() - this.startedAt;
    this.ended(verdict.ok ? { ...verdict, ms, seen: this.job.report() } : { ...verdict, ms });
  }
}
