// The kernel's end of the queues. It has a thread of its own, so that heartbeats go on while a cell computes.
import { parentPort, workerData } from "node:worker_threads";
import { errorCode, messageOf } from "../support/text";
import { buildBundle } from "./bundle";
import { Chunks } from "./chunks";
import { downQueue, isGenuine, Link, Queues, UP_QUEUE } from "./link";
import { HEARTBEAT_MS, type QueueAccess, type Transfer } from "./messages";

export type ToBroker =
  | Transfer
  | { type: "send"; pilot: string; bytes: Uint8Array }
  | { type: "forget"; pilot: string }
  | { type: "close" };

export type FromBroker =
  | { type: "ready" | "closed" | "forged" }
  | { type: "message"; pilot: string; bytes: Uint8Array }
  | { type: "silent"; pilot: string }
  | { type: "transferred"; name: string; error?: unknown; code?: unknown }
  | { type: "unreachable"; why: string };

const FIRST_CONTACT_MS = 10_000;
/** Long enough for a pilot's last message to be read. */
const FAREWELL_MS = 5000;

const access = workerData as QueueAccess;
const tell = (message: FromBroker): void => parentPort!.postMessage(message);
const queues = new Queues(access);
const { redis } = queues;
const chunks = new Chunks(queues);
const links = new Map<string, Link>();
const forgotten = new Set<string>();
let bundle: Buffer | undefined;
let reachedAt: number | undefined;
let beatAt = Date.now();
const startedAt = Date.now();

redis.once("ready", () => tell({ type: "ready" }));

const results = queues.listen(UP_QUEUE, (data) => {
  if (!isGenuine(access.key, "up", data)) return tell({ type: "forged" });
  const { pilot } = data;
  if (forgotten.has(pilot)) return;
  if (!links.has(pilot)) links.set(pilot, new Link(queues, queues.open(downQueue(pilot)), pilot, "down"));
  const bytes = links.get(pilot)!.receive(data);
  if (bytes) tell({ type: "message", pilot, bytes });
});

/** A node that does not have the library asks for it. See the bootstrap. */
async function serveBundle(): Promise<void> {
  const wanted = `${access.prefix}:wanted`;
  if (!(await redis.exists(wanted))) return;
  await redis.set(`${access.prefix}:bundle`, (bundle ??= buildBundle(access.key)), "EX", 600);
  await redis.del(wanted);
}

function beat(): void {
  const now = Date.now();
  // Silence proves nothing while we could not have heard: Redis was away, or this machine was asleep.
  const wasDeaf = redis.status !== "ready" || now - beatAt > 3 * HEARTBEAT_MS;
  if (redis.status === "ready" || now - beatAt > 3 * HEARTBEAT_MS) reachedAt = now;
  beatAt = now;
  for (const [pilot, link] of links) {
    if (wasDeaf) link.heardAt = now;
    link.beat();
    if (now - link.heardAt > access.patience) tell({ type: "silent", pilot });
  }
  const isRefused =
    /WRONGPASS|NOAUTH|certificate/i.test(queues.lastError?.message ?? "") && redis.status !== "ready";
  if (isRefused || now - (reachedAt ?? startedAt) > (reachedAt ? access.patience : FIRST_CONTACT_MS)) {
    tell({ type: "unreachable", why: queues.lastError ? messageOf(queues.lastError) : "no answer" });
  }
  if (redis.status === "ready") serveBundle().catch(() => {});
}

async function removeKeys(pattern: string): Promise<void> {
  for await (const keys of redis.scanStream({ match: `${access.prefix}:${pattern}`, count: 1000 })) {
    if (keys.length > 0) await redis.unlink(keys);
  }
}

function forget(pilot: string): void {
  const link = links.get(pilot);
  links.delete(pilot);
  forgotten.add(pilot);
  setTimeout(
    () =>
      void link?.queue
        .close()
        .then(() => removeKeys(`${downQueue(pilot)}:*`))
        .catch(() => {}),
    FAREWELL_MS,
  );
}

async function transfer(end: Transfer): Promise<void> {
  const error: unknown = await chunks.run(end).catch((thrown) => thrown);
  tell({ type: "transferred", name: end.name, error, code: errorCode(error) });
}

const timer = setInterval(beat, HEARTBEAT_MS);
parentPort!.on("message", (message: ToBroker) => {
  if (message.type === "send") return void links.get(message.pilot)?.send(message.bytes);
  if (message.type === "forget") return forget(message.pilot);
  if (message.type !== "close") return void transfer(message);
  clearInterval(timer);
  void results
    .close(true)
    .then(() => removeKeys("*"))
    .catch(() => {})
    .then(() => tell({ type: "closed" }));
});
