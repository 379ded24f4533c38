import { realEnv } from "../../support/env-vars";
import { ConfigError } from "../../support/errors";
import { bytesOfSize, machineMemory } from "../../support/size";
import type { Schemas, V } from "../../support/validate";
import { formatBytes } from "../../views/format";
import { excessOver, type Needs, type Supply } from "./capacity";

/** What an executor's tasks can ask for; on a cluster, on each node. */
export interface SupplyOptions {
  /** How many GPUs there are, or their ids. Default: those in `CUDA_VISIBLE_DEVICES`. */
  gpus?: number | (number | string)[];
  /** What the `memory` of running tasks may add up to: bytes, or a size such as `"16GB"`. Default: the machine's. */
  memory?: number | string;
}

export function supplySchemas(is: Schemas, v: V) {
  const isId = (id: unknown): boolean => /^(string|number)$/.test(typeof id) && /^[\w/-]+$/.test(String(id));
  const areIds = (ids: unknown): boolean =>
    Array.isArray(ids) && ids.every(isId) && new Set(ids.map(String)).size === ids.length;
  return {
    gpus: v.union([is.count(0, 1024), v.custom(areIds)], "a count, or an array of different ids"),
    memory: is.size,
  };
}

/** A count is of the devices that this process has been given, if it has been given any. */
export function supplyOf({ gpus, memory }: SupplyOptions, cores: number): Supply {
  const visible =
    realEnv()
      .CUDA_VISIBLE_DEVICES?.split(",")
      .filter((id) => /^\w/.test(id)) ?? [];
  const counted = (length: number): string[] =>
    visible.length > 0 ? visible.slice(0, length) : Array.from({ length }, (_, id) => String(id));
  const devices = typeof gpus === "number" ? counted(gpus) : (gpus?.map(String) ?? visible);
  return { cores, memory: memory === undefined ? machineMemory() : bytesOfSize(memory), devices };
}

/** For a task that none of these executors has room for. */
export function neverFits(
  name: string,
  needs: Needs,
  executors: [label: string, supply: Partial<Supply>][],
): ConfigError {
  const excesses = executors.map(([label, supply]) => ({ label, ...excessOver(needs, supply)! }));
  const lines = excesses.map(({ label, kind, needed, there }) => {
    const show = kind === "memory" ? formatBytes : String;
    return `it asks for \`${kind}: ${show(needed)}\`, and "${label}" has ${show(there)}`;
  });
  const option = excesses[0].kind === "cores" ? "`workers`" : `\`${excesses[0].kind}\``;
  return new ConfigError(
    `"${name}" can never run: ${lines.join("; ")}.\nAsk for less, or configure an executor with more ${option}.`,
  );
}
