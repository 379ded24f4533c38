import { type FileHandle, open } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type { Redis } from "ioredis";
import type { Queues } from "./link";
import type { TransferEnd } from "./messages";
import { whenThereIsRoom } from "./redis";
import { isSigned, sign, SIGNATURE_BYTES } from "./signatures";

const CHUNK_BYTES = 1 << 20;
/** How many chunks of one transfer Redis holds. */
const WINDOW = 8;
const LONGEST_POLL_MS = 50;

/** Moves files through Redis as signed binary chunks. It has a connection of its own, so that no heartbeat waits behind one. */
export class Chunks {
  private connection?: Redis;

  constructor(private readonly queues: Queues) {}

  async run({ type, name, path, byteLength = 0 }: TransferEnd): Promise<void> {
    const file = await open(path, type === "upload" ? "r" : "r+");
    try {
      for (let index = 0; index * CHUNK_BYTES < byteLength; index++) {
        if (type === "download") await file.appendFile(await this.take(name, index));
        else await this.put(name, index, file, Math.min(CHUNK_BYTES, byteLength - index * CHUNK_BYTES));
      }
    } finally {
      await file.close();
    }
  }

  private get redis(): Redis {
    return (this.connection ??= this.queues.redis.duplicate());
  }

  private async put(name: string, index: number, file: FileHandle, length: number): Promise<void> {
    const { key, patience } = this.queues.access;
    const chunk = Buffer.allocUnsafe(SIGNATURE_BYTES + length);
    const { bytesRead } = await file.read(chunk, SIGNATURE_BYTES, length, index * CHUNK_BYTES);
    if (bytesRead < length) throw new Error("its file was cut short");
    sign(key, `chunk ${name} ${index}`, chunk.subarray(SIGNATURE_BYTES)).copy(chunk);
    if (index >= WINDOW)
      await this.until(async () => !(await this.redis.exists(this.keyOf(name, index - WINDOW))));
    await whenThereIsRoom(
      () => this.redis.set(this.keyOf(name, index), chunk, "PX", Math.ceil(4 * patience)),
      patience,
    );
  }

  private async take(name: string, index: number): Promise<Buffer> {
    const key = this.keyOf(name, index);
    const chunk = await this.until(() => this.redis.getBuffer(key));
    this.redis.unlink(key).catch(() => {});
    const bytes = chunk.subarray(SIGNATURE_BYTES);
    if (
      !isSigned(this.queues.access.key, `chunk ${name} ${index}`, bytes, chunk.subarray(0, SIGNATURE_BYTES))
    )
      throw new Error("a chunk had a wrong signature");
    return bytes;
  }

  private async until<T>(look: () => Promise<T | null | false>): Promise<T> {
    const deadline = Date.now() + this.queues.access.patience;
    for (let ms = 1; Date.now() < deadline; ms = Math.min(2 * ms, LONGEST_POLL_MS)) {
      const found = await look();
      if (found) return found;
      await sleep(ms);
    }
    throw new Error("the other end stopped answering");
  }

  private keyOf(name: string, index: number): string {
    return `${this.queues.access.prefix}:chunk:${name}:${index}`;
  }
}
