import type { Stager } from "../io";
import type { SupplyOptions } from "../workers";
import type { ScalingRules } from "./blocks/scaling";
import type { Provider } from "./providers/common/provider";

/** Options of `cluster()`. */
export interface ClusterOptions extends Partial<ScalingRules>, SupplyOptions {
  provider: Provider;
  /** The `redis://` or `rediss://` URL of a server that the pilots can reach too. Default: a private one. */
  redis?: string;
  /** The name by which pilots reach Redis: this machine's or, with a tunnel, that of its far end. Default: loopback. */
  address?: string;
  /** Default: as many as a node's cores and memory allow. */
  workersPerNode?: number;
  /** Default: 1. */
  coresPerWorker?: number;
  /** Such as `"2GB"`: the heap of one worker, and so a limit on how many a node gets. */
  memoryPerWorker?: string;
  /** What a pilot's workers are. Default: `"threads"`. */
  isolation?: "threads" | "processes";
  /** Long tasks that a pilot holds in reserve, beyond one for each worker. Default: 0. */
  prefetch?: number;
  /** Blocks to ask for at the first task, whatever the load. Default: 0. */
  initBlocks?: number;
  /** Default: 0. */
  minBlocks?: number;
  /** Default: 1, or `minBlocks` or `initBlocks` if larger. */
  maxBlocks?: number;
  /** From 0 to 1: the share of the active tasks that should have a worker. Default: 1. */
  parallelism?: number;
  /** Milliseconds for which a block that is not needed is kept. Default: 120,000. */
  maxIdle?: number;
  /** A folder on the nodes for job scripts and copies of files. Default: the library's folder, or `~/.tslab-flow` over SSH. */
  workingDir?: string;
  /** Stagers for remote files; and `staging.rsync()` if the nodes do not see the kernel's files. */
  staging?: Stager[];
  /** Milliseconds of silence after which the kernel and a pilot take each other to be gone. Default: 30,000. */
  heartbeatTimeout?: number;
  /** Milliseconds from a block's start until its first pilot must be heard. Default: 300,000. */
  startTimeout?: number;
  /** Runs an installed pilot, such as `"tslab-flow worker"`, in place of a copy of the kernel's. */
  pilotCommand?: string;
  /**
   * Lets the cluster and its cached tasks outlive the kernel, until it has had no kernel and no work for so many
   * milliseconds. The next kernel in this folder takes it over.
   */
  keepAlive?: number;
  /** By which the next kernel and `tslab-flow clusters` know a cluster with `keepAlive`. Default: the executor's label. */
  name?: string;
}

/** Before any node has called in. `cores` are those of a node of which the provider says nothing. */
export function workersPerNodeOf(options: ClusterOptions, cores = 0): number {
  const { workersPerNode, coresPerWorker = 1, provider } = options;
  return workersPerNode ?? Math.max(1, Math.floor((provider.coresPerNode ?? cores) / coresPerWorker));
}

export function rulesOf(options: ClusterOptions): ScalingRules {
  const { initBlocks = 0, minBlocks = 0, maxBlocks, parallelism = 1, maxIdle = 120_000 } = options;
  return { minBlocks, maxBlocks: maxBlocks ?? Math.max(1, minBlocks, initBlocks), parallelism, maxIdle };
}
