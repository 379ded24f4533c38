import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import v8 from "node:v8";
import { Worker } from "node:worker_threads";
import { ProviderError } from "../support/errors";
import { warnOnce } from "../support/log";
import { messageOf, redact } from "../support/text";
import type { FromBroker, ToBroker } from "./broker-thread";
import type { FromPilot, QueueAccess, ToPilot, Transfer } from "./messages";
import { PrivateRedis } from "./private-redis";

export interface BrokerListener {
  message(pilot: string, message: FromPilot): void;
  silent(pilot: string): void;
  /** Nothing more can be sent or received. */
  broken(error: ProviderError): void;
}

const CLOSE_WAIT_MS = 2000;

/** The kernel's access to the pilots: a Redis, its own if need be, and the thread that talks to it. */
export class Broker {
  private onClosed?: () => void;
  private readonly transfers = new Map<string, (error: unknown) => void>();

  private constructor(
    readonly access: QueueAccess,
    private readonly thread: Worker,
    private readonly redis: PrivateRedis | undefined,
  ) {}

  static async start(
    options: { url?: string; bind?: string; patience: number },
    listener: BrokerListener,
  ): Promise<Broker> {
    const redis = options.url === undefined ? await PrivateRedis.start(options.bind) : undefined;
    const secret = (bytes: number): string => randomBytes(bytes).toString("hex");
    const access = {
      url: options.url ?? redis!.url,
      prefix: `tslab-flow-${secret(6)}`,
      key: secret(32),
      patience: options.patience,
    };
    const thread = new Worker(require.resolve("./broker-thread"), { workerData: access, execArgv: [] });
    const broker = new Broker(access, thread, redis);
    await new Promise<void>((resolve, reject) => {
      let fail: (error: ProviderError) => void = (error) => void broker.close().then(() => reject(error));
      thread.on("error", (error) =>
        fail(new ProviderError(`The connection to the queue failed: ${messageOf(error)}`)),
      );
      thread.on("message", (message: FromBroker) => {
        if (message.type === "message")
          for (const each of v8.deserialize(message.bytes) as FromPilot[])
            listener.message(message.pilot, each);
        else if (message.type === "silent") listener.silent(message.pilot);
        else if (message.type === "closed") broker.onClosed?.();
        else if (message.type === "transferred") {
          broker.transfers.get(message.name)?.(
            message.error && Object.assign(message.error, { code: message.code }),
          );
          broker.transfers.delete(message.name);
        } else if (message.type === "forged")
          warnOnce(
            "a message on the cluster's queue had a wrong signature, and was ignored. Somebody else can write to its Redis.",
          );
        else if (message.type === "unreachable") {
          fail(
            new ProviderError(
              `Redis at ${redact(access.url)} cannot be reached: ${message.why}.\nCheck that it runs, and its URL and password.`,
            ),
          );
        } else {
          fail = listener.broken;
          resolve();
        }
      });
    });
    return broker;
  }

  send(pilot: string, messages: ToPilot[]): void {
    this.post({ type: "send", pilot, bytes: v8.serialize(messages) });
  }

  /** Does the kernel's end of a transfer. */
  transfer(end: Transfer): Promise<void> {
    this.post(end);
    return new Promise((resolve, reject) =>
      this.transfers.set(end.name, (error) => (error ? reject(error) : resolve())),
    );
  }

  forget(pilot: string): void {
    this.post({ type: "forget", pilot });
  }

  /** Whether the broker keeps this process from ending. */
  hold(isHeld: boolean): void {
    this.thread[isHeld ? "ref" : "unref"]();
  }

  async close(): Promise<void> {
    this.thread.ref();
    this.post({ type: "close" });
    await Promise.race([
      new Promise<void>((resolve) => (this.onClosed = resolve)),
      sleep(CLOSE_WAIT_MS, undefined, { ref: false }),
    ]);
    await this.thread.terminate();
    for (const end of this.transfers.values()) end(new Error("the cluster was closed"));
    await this.redis?.stop();
  }

  private post(message: ToBroker): void {
    this.thread.postMessage(message);
  }
}
