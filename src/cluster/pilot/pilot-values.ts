import fs from "node:fs";
import {
  type Bytes,
  defaultMemory,
  folderOf,
  type Folders,
  type Handle,
  isHandle,
  removeFile,
  type Tier,
  type ValueHost,
  ValueStore,
} from "../../codec";
import type { Chunks } from "../queues/chunks";
import type { ValueOrder } from "../queues/messages";

function isWritable(folder: string): boolean {
  try {
    fs.accessSync(folder, fs.constants.R_OK | fs.constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** The large values of one pilot: in the kernel's own folders if it sees those, and otherwise on its node. */
export class PilotValues implements ValueHost {
  readonly sees: Tier[];
  /** What the kernel last said that it has free. */
  kernelRoom = 0;
  private readonly own: ValueStore | undefined;
  /** Each stays until the kernel drops it. */
  private readonly held = new Map<string, Handle>();

  constructor(
    private readonly ofKernel: Folders | undefined,
    dir: string,
    private readonly chunks: Chunks,
  ) {
    const isSeen = (tier: Tier): boolean => ofKernel !== undefined && isWritable(folderOf(ofKernel, tier));
    this.sees = isSeen("disk") ? (["disk", "memory"] as const).filter(isSeen) : [];
    this.own = this.sees.length > 0 ? undefined : new ValueStore({ dir, memory: defaultMemory() });
  }

  get folders(): Folders {
    return this.own?.folders ?? this.ofKernel!;
  }

  get room(): number {
    return this.own?.room ?? (this.sees.includes("memory") ? this.kernelRoom : 0);
  }

  /** Results stay on the node, so the kernel could not hash them. */
  get keepsResults(): boolean {
    return this.own !== undefined;
  }

  /** Bytes from the kernel, as this node has them. */
  readonly forWorker = (bytes: Bytes): Bytes => (isHandle(bytes) && this.held.get(bytes.id)) || bytes;

  /** Bytes from a worker, as the kernel is told of them. */
  readonly forKernel = (bytes: Bytes): Bytes => {
    if (!this.own || !isHandle(bytes)) return bytes;
    this.held.set(bytes.id, this.own.adopt(bytes));
    return { ...bytes, file: undefined };
  };

  ids(): string[] {
    return [...this.held.keys()];
  }

  drop(id: string): void {
    this.held.delete(id);
    this.own?.drop(id);
  }

  async obey({ type, name, handle }: ValueOrder & { name: string }): Promise<void> {
    const { id, byteLength } = handle;
    if (type === "upload") return this.chunks.run({ type, name, path: this.held.get(id)!.file!, byteLength });
    const file = this.own!.newFile(byteLength);
    try {
      await this.chunks.run({ type, name, path: file, byteLength });
      if (this.held.has(id)) removeFile({ file });
      else this.held.set(id, this.own!.adopt({ ...handle, file }));
    } catch (error) {
      removeFile({ file });
      throw error;
    }
  }
}
