import { availableParallelism } from "node:os";
import { isStager, type Stager } from "../io";
import { optionChecker, type Schemas, type V } from "../support/validate";
import type { Supply } from "./pools/capacity";
import { InlinePool } from "./pools/inline-pool";
import type { Pool, PoolHost } from "./pools/pool";
import { supplyOf, type SupplyOptions, supplySchemas } from "./pools/supply";
import { WorkerPool } from "./pools/worker-pool";

export interface InlineOptions extends SupplyOptions {
  /** Stagers for remote files, tried before the built-in ones. */
  staging?: Stager[];
}

export interface PoolOptions extends InlineOptions {
  /** How many tasks run at once. Default: one for each core. */
  workers?: number;
}

/** A place to run tasks. Give it a label in `configure({ executors })`; it starts on first use. */
export class Executor {
  /** @internal How many machines it may have, and how many workers on each. */
  most: { machines: number; workers: number };
  /** @internal It outlives the kernel. */
  isKept = false;
  /** @internal Where it runs, once it has been configured. */
  named?: { readonly pool: Pool; readonly poolIfStarted: Pool | undefined };

  /** @internal */
  constructor(
    kind: string,
    /** @internal */
    readonly options: InlineOptions,
    /** @internal */
    readonly open: (host: PoolHost) => Pool,
    /** @internal What one of its machines has, as far as is known before it starts. */
    readonly supply: Partial<Supply>,
  ) {
    this.most = { machines: 1, workers: supply.cores ?? 1 };
    this.kind = kind;
  }

  /** The function that made it: `"threads"`, `"inline"` and so on. */
  readonly kind: string;
}

export const MOST_WORKERS = 1024;

export const stagingOption = (v: V) =>
  v.array(v.custom(isStager, "a stager, such as staging.http()"), "an array of stagers");

const checkInline = optionChecker((is, v) => ({ staging: stagingOption(v), ...supplySchemas(is, v) }));
const checkPool = optionChecker((is: Schemas, v) => ({
  workers: is.count(1, MOST_WORKERS),
  staging: stagingOption(v),
  ...supplySchemas(is, v),
}));

/** Runs tasks in the kernel itself. Apps can then use what cannot be copied, such as a connection. */
export function inline(options: InlineOptions = {}): Executor {
  checkInline(options, "inline()");
  const supply = supplyOf(options, availableParallelism());
  return new Executor("inline", { ...options }, (host) => new InlinePool(host, supply), supply);
}

function pooled(kind: "threads" | "processes", options: PoolOptions): Executor {
  checkPool(options, `${kind}()`);
  const workers = options.workers ?? availableParallelism();
  const { staging, gpus, memory } = options;
  const supply = supplyOf(options, workers);
  return new Executor(
    kind,
    { staging, workers, gpus, memory } as PoolOptions,
    (host) =>
      new WorkerPool(host, { size: workers, isolation: kind, supply, hidesDevices: gpus !== undefined }),
    supply,
  );
}

/** Runs tasks in worker threads where that is safe, and those that use packages or start programs in processes. One huge allocation in a thread can end the kernel. */
export function threads(options: PoolOptions = {}): Executor {
  return pooled("threads", options);
}

/** Runs tasks in child processes, all of them, so that even the runaway allocation of a cell's own code costs only its task. This is the default. */
export function processes(options: PoolOptions = {}): Executor {
  return pooled("processes", options);
}
