import { availableParallelism } from "node:os";
import { ConfigError } from "../support/errors";
import { bytesOfSize } from "../support/size";
import { requireCount } from "../support/validate";
import type { BlockStatus } from "../views/model";
import { Executor, MOST_WORKERS, stagingOption, type Supply, supplySchemas } from "../workers";
import type { ClusterPool } from "./cluster-pool";
import { type ClusterOptions, rulesOf, workersPerNodeOf } from "./options";
import { providerChecker } from "./providers/common/job-options";
import { isProvider } from "./providers/common/provider";

const MOST_BLOCKS = 10_000;

const checkOptions = providerChecker(
  (is, v) => ({
    provider: v.custom(isProvider, "a provider, such as providers.slurm()"),
    redis: v.custom(
      (url) => typeof url === "string" && /^rediss?:\/\/[^/]/.test(url) && URL.canParse(url),
      "a redis:// or rediss:// URL",
    ),
    address: v.custom(
      (host) => typeof host === "string" && /^[\w.:-]+$/.test(host),
      "a host name or an IP address",
    ),
    workersPerNode: is.count(1, MOST_WORKERS),
    coresPerWorker: is.number("a number above 0", (cores) => cores >= 1 / 64 && cores < Infinity),
    memoryPerWorker: is.memory,
    isolation: is.oneOf("threads", "processes"),
    prefetch: is.count(0),
    initBlocks: is.count(0, MOST_BLOCKS),
    minBlocks: is.count(0, MOST_BLOCKS),
    maxBlocks: is.count(1, MOST_BLOCKS),
    parallelism: is.number("a number from 0 to 1", (share) => share >= 0 && share <= 1),
    maxIdle: is.number("a number of milliseconds", (ms) => ms >= 0),
    workingDir: is.line,
    staging: stagingOption(v),
    heartbeatTimeout: is.milliseconds(3000),
    startTimeout: is.milliseconds(1),
    pilotCommand: is.line,
    keepAlive: is.number("a finite number of milliseconds, 0 or more", (ms) => ms >= 0 && ms < Infinity),
    name: v.custom(
      (name) => typeof name === "string" && /^\w[\w.-]{0,63}$/.test(name),
      "up to 64 letters, digits, dots and dashes",
    ),
    ...supplySchemas(is, v),
  }),
  ["provider"],
);

/** The rest is known when a node has called in. */
function declaredSupply(options: ClusterOptions): Partial<Supply> {
  const { workersPerNode, coresPerWorker = 1, provider, gpus, memory } = options;
  const count = Array.isArray(gpus) ? gpus.length : gpus;
  return {
    cores: workersPerNode === undefined ? provider.coresPerNode : workersPerNode * coresPerWorker,
    memory: memory === undefined ? undefined : bytesOfSize(memory),
    devices: count === undefined ? undefined : Array.from({ length: count }, String),
  };
}

/** An executor whose workers are on machines from a provider. */
export class Cluster extends Executor {
  /** @internal */
  private readonly maxBlocks: number;

  /** @internal */
  constructor(options: ClusterOptions) {
    const described = { ...options, provider: options.provider.settings ?? options.provider };
    super(
      "cluster",
      described,
      (host) => new (require("./cluster-pool") as typeof import("./cluster-pool")).ClusterPool(host, options),
      declaredSupply(options),
    );
    this.maxBlocks = rulesOf(options).maxBlocks;
    this.isKept = options.keepAlive !== undefined;
    this.most = {
      machines: this.maxBlocks * (options.provider.nodesPerBlock ?? 1),
      // Nodes of which nothing is said are taken to be like this machine.
      workers: workersPerNodeOf(options, availableParallelism()),
    };
  }

  /** Holds the cluster at this many blocks, though no busy block is released. With no count, it follows the load again. */
  scale(blocks?: number): void {
    if (blocks !== undefined) requireCount(blocks, 0, "The count of scale()");
    if (blocks! > this.maxBlocks)
      throw new ConfigError(
        `scale(${blocks}) is above this cluster's maxBlocks, ${this.maxBlocks}. Raise that first.`,
      );
    if (!this.named)
      throw new ConfigError("This cluster is not in use. Give it to configure({ executors }) first.");
    (this.named.pool as ClusterPool).scale(blocks);
  }

  /** Its blocks, with the scheduler's reason for any that waits. */
  blocks(): BlockStatus[] {
    return this.named?.poolIfStarted?.blocks?.() ?? [];
  }
}

/**
 * Runs tasks on blocks of machines that a provider gets when they are needed.
 *
 * @example configure({ executors: { big: cluster({ provider: providers.slurm({ partition: "cpu" }), address: "login1", maxBlocks: 4 }) } });
 */
export function cluster(options: ClusterOptions): Cluster {
  checkOptions(options, "cluster()");
  const { maxBlocks } = rulesOf(options);
  for (const name of ["minBlocks", "initBlocks"] as const) {
    if (options[name]! > maxBlocks)
      throw new ConfigError(
        `cluster(): "${name}" is ${options[name]}, which is above "maxBlocks", ${maxBlocks}.`,
      );
  }
  return new Cluster({ ...options });
}
