// The kernel's rate with so many simulated pilots: node pilots.mjs PILOTS WORKERS MS TASKS.
import { createRequire } from "node:module";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ms, range } from "./measuring.mjs";

const flow = createRequire(import.meta.url)("../../dist/index.js");
const [pilots, workers, taskMs, tasks] = process.argv.slice(2).map(Number);
const script = path.join(import.meta.dirname, "simulated-pilots.mjs");
const big = flow.cluster({
  provider: flow.providers.local(),
  pilotCommand: `node '${script}' ${pilots} ${workers} ${taskMs}`,
});
flow.configure({ executors: { big } });
const same = flow.app((x) => x);
const calls = (count) => Promise.all(range(count).map((x) => same(x)));

big.scale(1);
while (big.named.pool.workers().length < pilots * workers) await sleep(50);
await calls(tasks / 10);
let results;
const time = await ms(async () => (results = await calls(tasks)));
if (results.some((result, x) => result !== x)) throw new Error("A result is wrong.");
console.log((1000 * tasks) / time);
await flow.shutdown();
