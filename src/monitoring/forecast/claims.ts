import { types } from "node:util";
import { type AppSpec, type Engine, needsOf, type TaskCall } from "../../engine";
import { remember } from "../../support/memo";
import type { NamedExecutor } from "../../workers";
import type { Claim } from "./makespan";

/** What calls would hold while they run: workers, devices, memory, and places within their apps' limits. */
export class Claims {
  private readonly apps = new Map<AppSpec, number>();
  private readonly byText = new Map<string, Claim[]>();
  private last?: { call: TaskCall; claims: Claim[] };

  constructor(private readonly engine: Engine) {}

  /** Calls that hold the same get the same list. */
  of(call: TaskCall): Claim[] {
    if (this.last?.call.spec === call.spec && this.last.call.options === call.options)
      return this.last.claims;
    const claims = [...this.onApp(call), ...this.onExecutors(call)].filter(({ amount }) => amount > 0);
    this.last = { call, claims: remember(this.byText, JSON.stringify(claims), () => claims) };
    return this.last.claims;
  }

  private onApp({ spec, options: { concurrency, rate } }: TaskCall): Claim[] {
    const app = remember(this.apps, spec.base ?? spec, () => this.apps.size);
    return [
      ...(concurrency ? [{ name: `concurrency ${app}`, amount: 1, limit: concurrency }] : []),
      ...(rate ? [{ name: `rate ${app}`, amount: 1, limit: rate.count, ms: rate.per }] : []),
    ];
  }

  private onExecutors(call: TaskCall): Claim[] {
    const { spec, options } = call;
    const choices = spec.kind === "join" ? [] : this.choicesFor(call);
    if (choices.length === 0) return [];
    const claim = (kind: string, amount: number, each: (named: NamedExecutor) => number): Claim => ({
      name: `${kind} ${choices.map(({ label }) => label)}`,
      amount,
      limit: choices.reduce((sum, named) => sum + each(named) * named.executor.most.machines, 0),
    });
    const { cores, memory = 0, gpus = 0 } = needsOf(options) ?? {};
    const { isInline, executor } = choices[0];
    const { workers } = executor.most;
    // A call that mostly waits leaves its thread to others.
    const waits = spec.kind === "shell" || types.isAsyncFunction(spec.fn);
    const isSharing = waits && (isInline || (options.concurrency! > 1 && cores === undefined && !gpus));
    const places = isInline
      ? 1
      : Math.ceil(((cores ?? 0) * workers) / (executor.supply.cores ?? workers)) || 1;
    return [
      claim("workers", isSharing ? 0 : places, (each) => (each.isInline ? 1 : each.executor.most.workers)),
      claim("cores", isInline ? (cores ?? 0) : 0, (each) => each.executor.supply.cores ?? Infinity),
      claim("gpus", gpus, (each) => each.executor.supply.devices?.length ?? Infinity),
      claim("memory", memory, (each) => each.executor.supply.memory ?? Infinity),
    ];
  }

  private choicesFor({ executors, options, spec }: TaskCall): NamedExecutor[] {
    try {
      return executors ?? this.engine.executors.choicesFor(options, spec.name);
    } catch {
      // It would fail at once.
      return [];
    }
  }
}
