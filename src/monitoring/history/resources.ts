import type { Executors } from "../../engine";
import { now } from "../../support/clock";
import type { Sample } from "../../views";
import { ownUsage, usageOf } from "../../workers";

/** Measures this process, with its threads, and the worker processes on this machine. */
export class ResourceMeter {
  private time = now();
  private cpuMs = new Map<number, number>();

  constructor(private readonly executors: Executors) {
    this.sample();
  }

  /** The use since the sample before. */
  sample(): Sample {
    const usages = new Map([[process.pid, ownUsage()]]);
    for (const { poolIfStarted } of this.executors.inUse()) {
      for (const { pid } of poolIfStarted?.workers() ?? []) {
        const usage = pid === undefined ? undefined : usageOf(pid);
        if (usage) usages.set(pid!, usage);
      }
    }
    const [time, before] = [now(), this.time];
    const busyMs = [...usages].reduce((sum, [pid, { cpuMs }]) => sum + cpuMs - (this.cpuMs.get(pid) ?? 0), 0);
    this.time = time;
    this.cpuMs = new Map([...usages].map(([pid, { cpuMs }]) => [pid, cpuMs]));
    return {
      time,
      cpu: busyMs / Math.max(time - before, 1),
      bytes: [...usages.values()].reduce((sum, { bytes }) => sum + bytes, 0),
    };
  }
}
