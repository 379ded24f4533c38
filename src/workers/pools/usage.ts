import { readdirSync } from "node:fs";
import { procStatOf, readProc } from "../../support/system/processes";
import type { Load, WorkerStatus } from "../../views/model";

/** Linux reports processor time in hundredths of a second on every platform that Node runs on. */
const TICK_MS = 10;
/** Timers alone take about this share of a core, which is not worth a message. */
const LEAST_CPU = 0.035;

export interface ProcessUsage {
  cpuMs: number;
  bytes?: number;
}

const msOf = (ticks: string[]): number => ticks.reduce((sum, each) => sum + Number(each) * TICK_MS, 0);

/** Of a process and the children that it has waited for. Nothing, outside Linux. */
export function usageOf(pid: number): Required<ProcessUsage> | undefined {
  const fields = procStatOf(pid);
  const kilobytes = /^VmRSS:\s*(\d+)/m.exec(readProc(`${pid}/status`))?.[1] ?? 0;
  return fields && { cpuMs: msOf(fields.slice(11, 15)), bytes: Number(kilobytes) * 1024 };
}

export function ownUsage(): Required<ProcessUsage> {
  const { user, system } = process.cpuUsage();
  return { cpuMs: (user + system) / 1000, bytes: process.memoryUsage.rss() };
}

/** With the programs that it is running, which do a shell app's work. */
function usageOfTree(pid: number): Required<ProcessUsage> | undefined {
  const total = usageOf(pid);
  if (!total) return undefined;
  for (const child of readProc(`${pid}/task/${pid}/children`).match(/\d+/g) ?? []) {
    const { cpuMs = 0, bytes = 0 } = usageOfTree(Number(child)) ?? {};
    total.cpuMs += cpuMs;
    total.bytes += bytes;
  }
  return total;
}

function usageOfThread(tid: number): ProcessUsage | undefined {
  const fields = procStatOf(`${process.pid}/task/${tid}`);
  return fields && { cpuMs: msOf(fields.slice(11, 13)) };
}

function threadIds(): string[] {
  try {
    return readdirSync("/proc/self/task");
  } catch {
    return [];
  }
}

/** Node does not tell the system's id for a thread. It is the one that `start` adds, unless another came just then. */
export function withThreadId<T>(start: () => T): [started: T, tid: number | undefined] {
  const before = new Set(threadIds());
  const started = start();
  const added = threadIds().filter((id) => !before.has(id));
  return [started, added.length === 1 ? Number(added[0]) : undefined];
}

/** Measures this process and its workers from outside, so that tasks pay nothing. Each load is that since the look before. */
export class LoadMeter {
  private time = 0;
  private cpuMs = new Map<number, number>();

  /** The workers' loads are by name. Those of other machines are left out. */
  look(workers: WorkerStatus[]): { own: Load; workers: Map<string, Load> } {
    const [before, elapsed] = [this.cpuMs, performance.now() - this.time];
    [this.cpuMs, this.time] = [new Map(), performance.now()];
    const loadOf = (id: number, { cpuMs, bytes }: ProcessUsage): Load => {
      this.cpuMs.set(id, cpuMs);
      const cpu = before.has(id) ? (cpuMs - before.get(id)!) / elapsed : undefined;
      // Rounded, so that a status stays the same while nothing happens.
      return {
        cpu: cpu && (cpu < LEAST_CPU ? 0 : Number(cpu.toFixed(2))),
        bytes: bytes && Math.round(bytes / 1e6) * 1e6,
      };
    };
    const loads = new Map<string, Load>();
    for (const { name, pid, tid } of workers) {
      const usage = pid ? usageOfTree(pid) : tid ? usageOfThread(tid) : undefined;
      if (usage) loads.set(name, loadOf(pid ?? tid!, usage));
    }
    return { own: loadOf(process.pid, ownUsage()), workers: loads };
  }
}
