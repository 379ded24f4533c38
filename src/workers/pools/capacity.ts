/** What a task holds while it runs. With no `cores`, it has those of one worker. */
export interface Needs {
  readonly cores?: number;
  readonly memory: number;
  readonly gpus: number;
}

/** What one machine has. */
export interface Supply {
  readonly cores: number;
  readonly memory: number;
  readonly devices: readonly string[];
}

export type NeedKind = "cores" | "memory" | "gpus";

/** The kind of which a task needs more than a machine has in all, with both amounts. What is not known is taken to do. */
export function excessOver(
  needs: Needs,
  { cores, memory, devices }: Partial<Supply>,
): { kind: NeedKind; needed: number; there: number } | undefined {
  const all = { gpus: devices?.length, memory, cores };
  const kind = (Object.keys(all) as NeedKind[]).find((each) => (needs[each] ?? 0) > (all[each] ?? Infinity));
  return kind && { kind, needed: needs[kind]!, there: all[kind]! };
}

/** Counts the memory and the devices of one machine that tasks hold. */
export class Capacity {
  private freeMemory: number;
  private readonly freeDevices: Set<string>;

  constructor(readonly supply: Supply) {
    this.freeMemory = supply.memory;
    this.freeDevices = new Set(supply.devices);
  }

  lack({ memory, gpus }: Needs): NeedKind | undefined {
    return gpus > this.freeDevices.size ? "gpus" : memory > this.freeMemory ? "memory" : undefined;
  }

  areFree(devices: readonly string[]): boolean {
    return devices.every((device) => this.freeDevices.has(device));
  }

  firstFree(count: number): string[] {
    return this.supply.devices.filter((device) => this.freeDevices.has(device)).slice(0, count);
  }

  /** Returns what gives them back, once. */
  hold({ memory, gpus }: Needs, devices: readonly string[] = this.firstFree(gpus)): () => void {
    let isHeld = true;
    this.freeMemory -= memory;
    for (const device of devices) this.freeDevices.delete(device);
    return () => {
      if (!isHeld) return;
      isHeld = false;
      this.freeMemory += memory;
      for (const device of devices) this.freeDevices.add(device);
    };
  }
}
