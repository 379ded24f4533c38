import { setTimeout as sleep } from "node:timers/promises";
import v8 from "node:v8";
import { Worker } from "node:worker_threads";
import { ProviderError } from "../../support/errors";
import { warnOnce } from "../../support/log";
import { redact } from "../../support/secrets";
import { messageOf } from "../../support/text";
import type { QueueSession } from "./access";
import type { BrokerOrder, FromBroker, ToBroker } from "./broker-thread";
import type { FromPilot, QueueAccess, ToPilot, Vitals } from "./messages";
import { isOutOfMemory } from "./redis";

export interface BrokerListener {
  /** Before any message. `inherited`: the pilots that were there before this kernel, and the names of their blocks. */
  ready(broker: Broker, inherited: Map<string, string>): void;
  message(pilot: string, message: FromPilot): void;
  vitals(pilot: string, vitals: Vitals): void;
  /** `block` is the name in its heartbeats, which begin before its hello. */
  silent(pilot: string, block?: string): void;
  /** Nothing more can be sent or received. */
  broken(error: ProviderError): void;
}

const CLOSE_WAIT_MS = 2000;
const FORGED =
  "a message on the cluster's queue had a wrong signature, and was ignored. Somebody else can write to its Redis.";

function unusable({ url }: QueueAccess, why: string): ProviderError {
  const [fault, remedy] = isOutOfMemory(why)
    ? [
        "is full",
        "Raise its `maxmemory` to 100 MB above what else it holds, or leave out `redis` to get a private server.",
      ]
    : /Redis Cluster|MOVED|CLUSTERDOWN/.test(why)
      ? ["cannot be used", "Give `redis` a single server, or leave it out to get a private one."]
      : ["cannot be reached", "Check that it runs, and its URL and password."];
  return new ProviderError(`Redis at ${redact(url)} ${fault}: ${why.replace(/\.$/, "")}.\n${remedy}`);
}

/** The kernel's access to the pilots, through the thread that talks to Redis. */
export class Broker {
  private readonly orders = new Map<string, (error: unknown) => void>();

  private constructor(
    readonly access: QueueAccess,
    private readonly thread: Worker,
  ) {}

  static async start({ access, life }: QueueSession, listener: BrokerListener): Promise<Broker> {
    const thread = new Worker(require.resolve("./broker-thread"), {
      workerData: { access, life },
      execArgv: [],
    });
    const broker = new Broker(access, thread);
    await new Promise<void>((resolve, reject) => {
      let fail: (error: ProviderError) => void = (error) => void broker.close().then(() => reject(error));
      thread.on("error", (error) =>
        fail(new ProviderError(`The connection to the queue failed: ${messageOf(error)}`)),
      );
      thread.on("message", (message: FromBroker) => {
        if (message.type === "message")
          for (const each of v8.deserialize(message.bytes) as FromPilot[])
            listener.message(message.pilot, each);
        else if (message.type === "silent") listener.silent(message.pilot, message.block);
        else if (message.type === "done") broker.noteDone(message);
        else if (message.type === "forged") warnOnce(FORGED);
        else if (message.type === "unreachable") fail(unusable(access, message.why));
        else if (message.type === "vitals")
          for (const [pilot, vitals] of message.pilots) listener.vitals(pilot, vitals);
        else if (message.type === "ready") {
          listener.ready(broker, new Map(message.pilots.map(([pilot, { block }]) => [pilot, block])));
          fail = listener.broken;
          resolve();
        }
      });
    });
    return broker;
  }

  send(pilot: string, message: ToPilot): void {
    this.post({ type: "send", pilot, bytes: v8.serialize([message]) });
  }

  /** Resolves when the thread has done it, such as the kernel's end of a transfer. */
  ask(order: BrokerOrder): Promise<void> {
    this.post(order);
    return new Promise((resolve, reject) =>
      this.orders.set(order.name, (error) => (error ? reject(error) : resolve())),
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
    const closing = this.ask({ type: "close", name: "close" }).catch(() => {});
    await Promise.race([closing, sleep(CLOSE_WAIT_MS, undefined, { ref: false })]);
    await this.thread.terminate();
    for (const end of this.orders.values()) end(new Error("the cluster was closed"));
  }

  /** Says nothing more, and leaves the queues as they are. */
  abandon(): void {
    this.thread.removeAllListeners("message");
    void this.thread.terminate();
  }

  private noteDone({ name, error, code }: FromBroker & { type: "done" }): void {
    this.orders.get(name)?.(error && Object.assign(error, { code }));
    this.orders.delete(name);
  }

  private post(message: ToBroker): void {
    this.thread.postMessage(message);
  }
}
