import { randomBytes } from "node:crypto";
import type { QueueAccess } from "./messages";
import { PrivateRedis } from "./private-redis";

export interface RedisOptions {
  /** Of the user's server. With none, a private one is started. */
  url?: string;
  bind?: string;
  patience: number;
}

/** One life of a cluster's queues, and whatever must be ended after it. */
export interface QueueSession {
  readonly access: QueueAccess;
  readonly life: number;
  end(): Promise<void>;
}

const secret = (bytes: number): string => randomBytes(bytes).toString("hex");

/** New queues, whose private Redis ends with this process. */
export async function openQueues({ url, bind, patience }: RedisOptions): Promise<QueueSession> {
  const redis = url === undefined ? await PrivateRedis.start(bind) : undefined;
  return {
    access: { url: url ?? redis!.url, prefix: `tslab-flow-${secret(6)}`, key: secret(32), patience },
    life: 1,
    end: async () => redis?.stop(),
  };
}
