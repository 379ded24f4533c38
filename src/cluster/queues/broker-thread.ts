// The kernel's end of the queues. It has a thread of its own, so that heartbeats go on while a cell computes.
import { parentPort, workerData } from "node:worker_threads";
import { remember } from "../../support/memo";
import { errorCode, messageOf } from "../../support/text";
import { formatDuration } from "../../views/format";
import { serveBundle } from "../pilot/bundle";
import { Chunks } from "./chunks";
import { Heartbeats, type PilotHeartbeat, type Receipt } from "./heartbeats";
import { down, type Envelope, Link, Queues, up } from "./link";
import { HEARTBEAT_MS, type QueueAccess, type TransferEnd, type Vitals } from "./messages";
import { isOutOfMemory, QuietRedis, removeKeys } from "./redis";

/** What the thread says to be `done`. */
export type BrokerOrder = TransferEnd | { type: "close"; name: string };

export type ToBroker =
  BrokerOrder | { type: "send"; pilot: string; bytes: Uint8Array } | { type: "forget"; pilot: string };

export type FromBroker =
  | { type: "forged" }
  | { type: "ready" | "vitals"; pilots: [id: string, Vitals][] }
  | { type: "message"; pilot: string; bytes: Uint8Array }
  | { type: "silent"; pilot: string; block?: string }
  | { type: "done"; name: string; error?: unknown; code?: unknown }
  | { type: "unreachable"; why: string };

const FIRST_CONTACT_MS = 10_000;
/** Long enough for a pilot's last message to be read. */
const FAREWELL_MS = 5000;
/** What no waiting will mend. */
const REFUSAL = /WRONGPASS|NOAUTH|NOPERM|MOVED|CLUSTERDOWN|Redis Cluster|certificate/i;

const { access, life } = workerData as { access: QueueAccess; life: number };
const tell = (message: FromBroker): void => parentPort!.postMessage(message);
const giveUp = (why: string): void => tell({ type: "unreachable", why });
const queues = new Queues(access);
const chunks = new Chunks(queues);
/** A connection of its own, so that no heartbeat waits behind the pilots' tasks. */
const redis = QuietRedis.open(access.url);
const heartbeats = new Heartbeats(redis, access);
const links = new Map<string, Link>();
const pilots = new Map<string, { count: number; heardAt: number; block?: string }>();
const forgotten = new Set<string>();
const owedReceipts = new Set<string>();
const startedAt = Date.now();
let [count, tickAt, isBeating] = [0, startedAt, false];
let reachedAt: number | undefined;
let beatError: unknown;

const stateOf = (pilot: string) => remember(pilots, pilot, () => ({ count: 0, heardAt: Date.now() }));

function receive(envelope: Envelope): void {
  const { pilot } = envelope;
  if (forgotten.has(pilot)) return;
  const link = remember(links, pilot, () => new Link(queues, down(pilot, life), pilot));
  stateOf(pilot).heardAt = Date.now();
  owedReceipts.add(pilot);
  const bytes = link.receive(envelope);
  if (bytes) tell({ type: "message", pilot, bytes });
}

const results = queues.listen(up(life), receive, () => tell({ type: "forged" }));

/** Returns whether it is new. */
function hear([pilot, heartbeat]: [string, PilotHeartbeat]): boolean {
  if (forgotten.has(pilot) || heartbeat.count <= stateOf(pilot).count) return false;
  pilots.set(pilot, { count: heartbeat.count, heardAt: Date.now(), block: heartbeat.block });
  if (heartbeat.life === life) links.get(pilot)?.noteReceipt(heartbeat.heard);
  if (heartbeat.refusal) giveUp(heartbeat.refusal);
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
    if (now - state.heardAt > access.patience) tell({ type: "silent", pilot, block: state.block });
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
  const isRefused = error && (REFUSAL.test(messageOf(error)) || (!reachedAt && isOutOfMemory(error)));
  if (isRefused || now - deafSince > patience)
    giveUp(error ? messageOf(error) : `no answer for ${formatDuration(patience)}`);
  for (const link of links.values()) {
    link.chase();
    if (link.refusal) giveUp(link.refusal);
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
    await removeKeys(queues.redis, `${access.prefix}:${down(pilot, life).queue}:*`);
  };
  setTimeout(() => removeTraces().catch(() => {}), FAREWELL_MS);
}

async function close(): Promise<void> {
  clearInterval(timer);
  await results.close(true);
  await removeKeys(redis, `${access.prefix}:*`);
}

const timer = setInterval(tick, HEARTBEAT_MS);
tick();
parentPort!.on("message", async (message: ToBroker) => {
  if (message.type === "send") return void links.get(message.pilot)?.send(message.bytes);
  if (message.type === "forget") return forget(message.pilot);
  const work = message.type === "close" ? close() : chunks.run(message);
  const error: unknown = await work.catch((thrown) => thrown);
  tell({ type: "done", name: message.name, error, code: errorCode(error) });
});
