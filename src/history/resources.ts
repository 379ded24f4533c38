import { readFileSync } from "node:fs";
import type { Executors } from "../engine/executors";
import { now } from "../support/clock";
import type { Sample } from "../views/timeline-svg";

/** Linux reports processor time in hundredths of a second on every platform that Node runs on. */
const TICK_MS = 10;

/** Of a process and the children that it has waited for. Nothing, outside Linux. */
function usageOf(pid: number): { cpuMs: number; bytes: number } | undefined {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, "utf8")
      .replace(/^.*\) /s, "")
      .split(" ");
    const kilobytes = /^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1] ?? 0;
    return {
      cpuMs: fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks) * TICK_MS, 0),
      bytes: Number(kilobytes) * 1024,
    };
  } catch {
    return undefined;
  }
}

/** Measures this process, with its threads, and the worker processes on this machine. */
export class ResourceMeter {
  private time = now();
  private cpuMs = new Map<number, number>();

  constructor(private readonly executors: Executors) {
    this.sample();
  }

  /** The use since the sample before. */
  sample(): Sample {
    const { user, system } = process.cpuUsage();
    const usages = new Map([
      [process.pid, { cpuMs: (user + system) / 1000, bytes: process.memoryUsage.rss() }],
    ]);
    for (const { poolIfStarted } of this.executors.all()) {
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
