// 500 calls to a slow API that takes 20 at once: node api.mjs WHO [CONCURRENCY]. Prints the time and the server's counts.
// WHO is threads, processes, cluster, or plain for p-limit with no library.
import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import path from "node:path";
import pLimit from "p-limit";
import { range, timed, twoWorkers } from "./measuring.mjs";

const [CALLS, LATENCY_MS, MOST_AT_ONCE] = [500, 200, 20];
const [who, given = MOST_AT_ONCE] = process.argv.slice(2);
const concurrency = Number(given);
const flow = who === "plain" ? undefined : (await import("../../dist/index.js")).default;

async function ask(url) {
  const response = await fetch(url);
  const text = await response.text();
  return response.ok ? text : undefined;
}

function limited() {
  if (!flow) return pLimit(concurrency).bind(undefined, ask);
  flow.configure({ executors: { executor: twoWorkers(flow, who) } });
  return flow.app(ask, { concurrency });
}

const server = fork(path.join(import.meta.dirname, "api-server.mjs"), [LATENCY_MS, MOST_AT_ONCE].map(String));
try {
  const [port] = await once(server, "message");
  const call = limited();
  // Workers are started, and have loaded fetch, with no request made.
  await Promise.all(range(200).map(() => call("data:,")));
  const { ms, answer } = await timed(() =>
    Promise.all(range(CALLS).map((i) => call(`http://127.0.0.1:${port}/${i}`))),
  );
  server.send("counts");
  const [{ answered, refused, peak }] = await once(server, "message");
  assert.equal(answered + refused, CALLS);
  assert.equal(answer.filter((text, i) => text === `/${i}`).length, answered);
  console.log(JSON.stringify({ ms, refused, peak }));
} finally {
  server.disconnect();
  await flow?.shutdown();
}
process.exit();
