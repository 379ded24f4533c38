import os from "node:os";

/** Bytes of a number or of a text such as `"1.5GB"`, whose units go by 1,024 as a scheduler's do. `NaN` for anything else. */
export function bytesOfSize(size: unknown): number {
  if (typeof size === "number") return Number.isFinite(size) ? size : NaN;
  const [, amount, unit = ""] =
    /^(\d+(?:\.\d+)?) ?(?:([KMGT])i?B?|B)$/i.exec(typeof size === "string" ? size : "") ?? [];
  return Number(amount) * 1024 ** " KMGT".indexOf(unit.toUpperCase());
}

/** What the machine or its cgroup allows. */
export const machineMemory = (): number => Math.min(os.totalmem(), process.constrainedMemory() || Infinity);
