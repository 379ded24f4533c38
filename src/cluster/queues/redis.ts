import { setTimeout as sleep } from "node:timers/promises";
import { Redis, type RedisOptions } from "ioredis";
import { messageOf } from "../../support/text";

const ROOM_POLL_MS = 50;

/** BullMQ stops listening to its copy of a connection when it closes, and ioredis then prints each error. */
export class QuietRedis extends Redis {
  /** Until it is next ready. */
  lastError?: Error;

  static open(url: string): QuietRedis {
    const redis = new QuietRedis(url, {
      maxRetriesPerRequest: null,
      retryStrategy: (tries) => Math.min(50 * tries, 1000),
    });
    redis.on("error", (error) => (redis.lastError = error));
    return redis.on("ready", () => (redis.lastError = undefined));
  }

  override duplicate(override?: Partial<RedisOptions>): Redis {
    return super.duplicate(override).on("error", () => {});
  }
}

export const isOutOfMemory = (error: unknown): boolean => /\bOOM\b/.test(messageOf(error));

/** A Redis at its `maxmemory` refuses to write, until the other end has taken what is there. */
export async function whenThereIsRoom<T>(write: () => Promise<T>, patience: number): Promise<T> {
  for (const deadline = Date.now() + patience; ; await sleep(ROOM_POLL_MS)) {
    try {
      return await write();
    } catch (error) {
      if (!isOutOfMemory(error) || Date.now() > deadline) throw error;
    }
  }
}

export async function removeKeys(redis: Redis, pattern: string): Promise<void> {
  for await (const keys of redis.scanStream({ match: pattern, count: 1000 })) {
    if (keys.length > 0) await redis.unlink(keys);
  }
}
