// The kernel's end of the queues. It has a thread of its own, so that heartbeats go on while a cell computes.
import { parentPort, workerData } from "node:worker_threads";
import { remember } from "../../support/memo";
import { errorCode, messageOf } from "../../support/text";
import { formatDuration } from "../../views/format";
import { serveBundle } from "../pilot/bundle";
import { Chunks } from "./chunks";
import { Heartbeats, type PilotHeartbeat, type Receipt } from "./heartbeats";
import { down, downQueue, isGenuine, Link, Queues, up, upQueue } from "./link";
import { HEARTBEAT_MS, type QueueAccess, type ValueTransfer, type Vitals } from "./messages";
import { isOutOfMemory, QuietRedis, removeKeys } from "./redis";

export type ToBroker =
  | ValueTransfer
  | { type: "send"; pilot: string; bytes: Uint8Array }
  | { type: "forget"; pilot: string }
  | { type: "close" };

export type FromBroker =
  | { type: "closed" | "forged" }
  | { type: "ready" | "vitals"; pilots: [id: string, Vitals][] }
  | { type: "message"; pilot: string; bytes: Uint8Array }
  | { type: "silent"; pilot: string }
  | { type: "transferred"; name: string; error?: unknown; code?: unknown }
  | { type: "unreachable"; why: string };

const FIRST_CONTACT_MS = 10_000;
/** Long enough for a pilot's last message to be read. */
const FAREWELL_MS = 5000;
/** What no waiting will mend. */
const REFUSAL = /WRONGPASS|NOAUTH|NOPERM|MOVED|CLUSTERDOWN|Redis Cluster|certificate/i;

const { access, life } = workerData as { access: QueueAccess; life: number };
const tell = (message: FromBroker): void => parentPort!.postMessage(message);
const queues = new Queues(access);
const chunks = new Chunks(queues);
/** A connection of its own, so that no heartbeat waits behind the pilots' tasks. */
const redis = QuietRedis.open(access.url);
const heartbeats = new Heartbeats(redis, access);
const links = new Map<string, Link>();
const pilots = new Map<string, { count: number; heardAt: number }>();
const forgotten = new Set<string>();
const owedReceipts = new Set<string>();
const startedAt = Date.now();
let [count, tickAt, isBeating] = [0, startedAt, false];
let reachedAt: number | undefined;
let beatError: unknown;

const stateOf = (pilot: string) => remember(pilots, pilot, () => ({ count: 0, heardAt: Date.now() }));

const results = queues.listen(upQueue(life), (data) => {
  if (!isGenuine(access.key, up(life), data)) return tell({ type: "forged" });
  const { pilot } = data;
  if (forgotten.has(pilot)) return;
  const link = remember(
    links,
    pilot,
    () => new Link(queues, queues.open(downQueue(pilot, life)), pilot, down(life)),
  );
  stateOf(pilot).heardAt = Date.now();
  owedReceipts.add(pilot);
  const bytes = link.receive(data);
  if (bytes) tell({ type: "message", pilot, bytes });
});

/** Returns whether it is new. */
function hear([pilot, heartbeat]: [string, PilotHeartbeat]): boolean {
  if (forgotten.has(pilot) || heartbeat.count <= stateOf(pilot).count) return false;
  pilots.set(pilot, { count: heartbeat.count, heardAt: Date.now() });
  if (heartbeat.life === life) links.get(pilot)?.noteReceipt(heartbeat.heard);
  if (heartbeat.refusal) tell({ type: "unreachable", why: heartbeat.refusal });
  return true;
}

async function beat(): Promise<void> {
  const isFirst = reachedAt === undefined;
  if (isFirst && /cluster_enabled:1/.test(await redis.info("cluster").catch(() => "")))
    throw new Error("it is a Redis Cluster");
  const receipts = [...owedReceipts].map((pilot): [string, Receipt] => [
    pilot,
    { life, heard: links.get(pilot)!.heard },
  ]);
  owedReceipts.clear();
  const heard = [...(await heartbeats.ofKernel({ life, count: ++count }, receipts))].filter(hear);
  const now = Date.now();
  // Silence proves nothing while we could not have heard: Redis was away, or this machine was asleep.
  const wasDeaf = now - (reachedAt ?? now) > 2 * HEARTBEAT_MS;
  [reachedAt, beatError] = [now, undefined];
  if (isFirst || heard.length > 0) tell({ type: isFirst ? "ready" : "vitals", pilots: heard });
  for (const [pilot, state] of pilots) {
    if (wasDeaf) state.heardAt = now;
    if (now - state.heardAt > access.patience) tell({ type: "silent", pilot });
  }
  serveBundle(queues.redis, access).catch(() => {});
}

let deafSince = startedAt;

function tick(): void {
  const now = Date.now();
  deafSince = now - tickAt > 3 * HEARTBEAT_MS ? now : Math.max(deafSince, reachedAt ?? 0);
  tickAt = now;
  const error = redis.lastError ?? beatError;
  const patience = reachedAt ? access.patience : FIRST_CONTACT_MS;
  if (
    now - deafSince > patience ||
    (error && (REFUSAL.test(messageOf(error)) || (!reachedAt && isOutOfMemory(error))))
  )
    tell({
      type: "unreachable",
      why: error ? messageOf(error) : `no answer for ${formatDuration(patience)}`,
    });
  for (const link of links.values()) {
    link.chase();
    if (link.refusal) tell({ type: "unreachable", why: link.refusal });
  }
  if (isBeating) return;
  isBeating = true;
  void beat()
    .catch((thrown) => (beatError = thrown))
    .finally(() => (isBeating = false));
}

function forget(pilot: string): void {
  const link = links.get(pilot);
  for (const table of [links, pilots, owedReceipts]) table.delete(pilot);
  forgotten.add(pilot);
  const removeTraces = async (): Promise<void> => {
    await link?.close();
    await heartbeats.remove(pilot);
    await removeKeys(queues.redis, `${access.prefix}:${downQueue(pilot, life)}:*`);
  };
  setTimeout(() => removeTraces().catch(() => {}), FAREWELL_MS);
}

async function transfer(end: ValueTransfer): Promise<void> {
  const error: unknown = await chunks.run(end).catch((thrown) => thrown);
  tell({ type: "transferred", name: end.name, error, code: errorCode(error) });
}

const timer = setInterval(tick, HEARTBEAT_MS);
tick();
parentPort!.on("message", (message: ToBroker) => {
  if (message.type === "send") return void links.get(message.pilot)?.send(message.bytes);
  if (message.type === "forget") return forget(message.pilot);
  if (message.type !== "close") return void transfer(message);
  clearInterval(timer);
  void results
    .close(true)
    .then(() => removeKeys(redis, `${access.prefix}:*`))
    .catch(() => {})
    .then(() => tell({ type: "closed" }));
});
