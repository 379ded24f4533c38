import { digest, encode } from "../codec";
import { ConfigError } from "../support/errors";
import {
  excessOver,
  type Executor,
  inline,
  type KernelAttempt,
  NamedExecutor,
  neverFits,
  type PoolHost,
  processes,
  threads,
} from "../workers";
import { needsOf, type TaskOptions } from "./tasks/options";

function signatureOf({ kind, options }: Executor): string | undefined {
  try {
    const wording = () => ({ subject: kind, goal: "compared", remedy: "" });
    return kind + digest(encode(options, "options", { functions: "key", wording }).root);
  } catch {
    return undefined;
  }
}

/** An engine's executors, by label. */
export class Executors {
  /** The kernel is ending. */
  areLeft = false;
  private byLabel?: Map<string, NamedExecutor>;
  private defaultChoice?: NamedExecutor[];
  /** Taken before an executor has run, since a provider may keep state. */
  private readonly signatures = new WeakMap<NamedExecutor, string | undefined>();
  /** Those that may still have work, whether configured or not. */
  private readonly started = new Set<NamedExecutor>();
  private readonly builtinInline: NamedExecutor;
  private builtinThreads?: NamedExecutor;

  constructor(private readonly host: Pick<PoolHost, "dir" | "notify" | "values">) {
    this.builtinInline = this.named("inline", inline());
  }

  all(): NamedExecutor[] {
    if (!this.byLabel) this.replace();
    return [...this.byLabel!.values()];
  }

  /** With the built-in threads once they have started, and those that have been replaced while they still have work. */
  inUse(): NamedExecutor[] {
    const isAtWork = ({ isRetired, isInline, pool }: NamedExecutor): boolean =>
      !isInline && (!isRetired || pool.load > 0);
    return [...new Set([...this.all(), ...[...this.started].filter(isAtWork)])];
  }

  /** An executor that is described as before goes on running. Those that are replaced finish their work first. */
  replace(executors: Record<string, Executor> = { processes: processes() }): void {
    const before = this.byLabel;
    [this.byLabel, this.defaultChoice] = [new Map(), undefined];
    for (const [label, executor] of Object.entries(executors)) {
      const old = before?.get(label);
      const signature = signatureOf(executor);
      const isSame =
        old && (old.executor === executor || (signature && signature === this.signatures.get(old)));
      this.byLabel.set(label, (executor.named = isSame ? old : this.named(label, executor)) as NamedExecutor);
      if (!isSame) this.signatures.set(this.byLabel.get(label)!, signature);
    }
    for (const [label, old] of before ?? []) if (this.byLabel.get(label) !== old) old.retire();
  }

  /** Starts a worker of the default executor, so that the first task need not wait for one. */
  warmUp(): void {
    const [first] = this.all();
    if (first.executor.kind === "processes" && !first.poolIfStarted) first.pool.warmUp!();
  }

  /** The executors that a call may run on. One that names none gets the first that has room for it. */
  choicesFor(options: TaskOptions, name: string): NamedExecutor[] {
    const named = this.labelled(options.executor, name);
    const needs = needsOf(options);
    if (!needs) return named;
    const all = options.executor === undefined ? this.all() : named;
    const fitting = all.filter(({ executor }) => !excessOver(needs, executor.supply));
    if (fitting.length > 0) return all === named ? fitting : fitting.slice(0, 1);
    throw neverFits(
      name,
      needs,
      all.map(({ label, executor }) => [label, executor.supply]),
    );
  }

  private labelled(labels: string | string[] | undefined, appName: string): NamedExecutor[] {
    if (labels === undefined) return (this.defaultChoice ??= this.all().slice(0, 1));
    const all = [...this.all(), this.builtinInline];
    return [labels].flat().map((label) => {
      const found = all.find((each) => each.label === label);
      if (!found && label === "threads") return (this.builtinThreads ??= this.named(label, threads()));
      if (found) return found;
      const known = [...new Set(all.map((each) => `"${each.label}"`))].join(", ");
      throw new ConfigError(
        `app "${appName}" asks for the executor "${label}", which is not configured. There are: ${known}.\n` +
          "Add it with configure({ executors }), or change the app's `executor`.",
      );
    });
  }

  /** Has every worker dispose of a resource, or of all. */
  async disposeOf(id?: number): Promise<void> {
    await Promise.all([...this.started].map(({ pool }) => pool.disposeOf?.(id)));
  }

  withdraw(test: (attempt: KernelAttempt) => boolean): KernelAttempt[] {
    return [...this.started].flatMap((executor) => executor.withdraw(test));
  }

  /** Lets those that outlive the kernel go on, with their tasks. */
  leave(): void {
    this.areLeft = true;
    for (const { pool } of this.started) pool.leave?.();
  }

  async close(): Promise<void> {
    for (const { executor } of this.byLabel?.values() ?? []) executor.named = undefined;
    await Promise.all([...this.started].map(({ pool }) => pool.close()));
  }

  private named(label: string, executor: Executor): NamedExecutor {
    return new NamedExecutor(label, executor, { ...this.host, started: (named) => this.started.add(named) });
  }
}

export function leastBusy(choices: NamedExecutor[]): NamedExecutor {
  if (choices.length === 1) return choices[0];
  const loadOf = ({ poolIfStarted }: NamedExecutor): number => poolIfStarted?.load ?? 0;
  return choices.reduce((best, each) => (loadOf(each) < loadOf(best) ? each : best));
}
