// Usage: random-faults.mjs SEED FAULTS. Breaks the parts of a cluster under its tasks, and prints what came of it.
import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { app, cluster, configure, providers, shutdown } from "tslab-flow";
import { KeptFolder } from "../../dist/cluster/keep/folder.js";
import { randomFrom } from "../notebook/cells/notebooks.mjs";

const [seed, faults] = process.argv.slice(2).map(Number);
const random = randomFrom(seed);
const pick = (items) => items[random(items.length)];
const [PATIENCE_MS, SETTLE_MS, LARGE] = [3000, 90_000, 2_000_000];
const isKept = seed % 2 === 0;

const big = cluster({
  provider: providers.local(),
  workersPerNode: 1,
  maxBlocks: 2,
  heartbeatTimeout: PATIENCE_MS,
  startTimeout: SETTLE_MS / 3,
  ...(isKept && { keepAlive: 5000 }),
});
configure({ cache: isKept, executors: { big } });

const work = app(async (log, n, ms, isLarge) => {
  // A block's id is that of its process group.
  fs.appendFileSync(log, `${n} ${fs.readFileSync("/proc/self/stat", "utf8").split(" ")[4]}\n`);
  await sleep(ms);
  return new Uint8Array(isLarge ? LARGE : 1).fill(n + 1);
});
const sum = app((bytes) => bytes.reduce((total, byte) => total + byte, 0));

function processes() {
  return fs.readdirSync("/proc").flatMap((pid) => {
    try {
      const [, name, state, parent, group] = /\((.*)\) (\S) (\d+) (\d+)/.exec(
        fs.readFileSync(`/proc/${pid}/stat`, "utf8"),
      );
      return state === "Z" ? [] : { pid: Number(pid), name, parent: Number(parent), group: Number(group) };
    } catch {
      return [];
    }
  });
}

const keptFolder = () => KeptFolder.allIn(".tslab-flow")[0];
const blocks = () => big.blocks().flatMap(({ id }) => Number(id) || []);
const placesOf = (groups) =>
  processes()
    .filter(({ name, group }) => name.startsWith("tslab-") && groups.includes(group))
    .map(({ pid }) => pid);
const keepers = () =>
  processes()
    .filter(({ name, parent }) => parent === process.pid && name.startsWith("tslab-flow k"))
    .map(({ pid }) => pid);

/** What each part is now, as `process.kill` takes it. All were started by this process, or by its keeper. */
const PARTS = {
  pilot: () => placesOf(blocks()),
  block: () => blocks().map((id) => -id),
  redis() {
    const parents = [process.pid, ...keepers()];
    return processes()
      .filter(({ name, parent }) => name === "redis-server" && parents.includes(parent))
      .map(({ pid }) => pid);
  },
  ...(isKept && { keeper: keepers }),
};

function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch {
    // It has gone by itself.
  }
}

const freeze = (ms) => async (pid) => (signal(pid, "SIGSTOP"), await sleep(ms), signal(pid, "SIGCONT"));
const WAYS = {
  kill: (pid) => signal(pid, "SIGKILL"),
  stop: (pid, part) => (part === "keeper" && random(2) ? keptFolder()?.stop() : signal(pid, "SIGTERM")),
  pause: freeze(200),
  freeze: freeze(2 * PATIENCE_MS),
};

const report = { faults: {}, tasks: 0, failed: 0, ranAgain: 0, problems: [] };
const done = () => Object.values(report.faults).reduce((a, b) => a + b, 0);
/** Blocks that a fault has reached. Tasks may fail, or run again, only for the loss of one of these. */
const doomed = new Set();

async function round(number, count) {
  const log = `log-${number}`;
  // Two tasks are all running at once, and of eight most are queued.
  const tasks = Array.from({ length: pick([2, 8]) }, (_, n) => {
    const isLarge = random(4) === 0;
    const outcome = sum(work(log, n, 50 + random(600), isLarge)).then(
      (value) => ({ value }),
      (error) => ({ error }),
    );
    return { n, expected: (n + 1) * (isLarge ? LARGE : 1), outcome };
  });
  const all = Promise.all(tasks.map(({ outcome }) => outcome));
  const [story, lasting] = [[], []];
  let [isSettled, isShaken, wasHit] = [false, false, blocks().some((id) => doomed.has(id))];
  void all.then(() => (isSettled = true));
  for (let left = count; left > 0 && !isSettled;) {
    await sleep(random(700));
    const [part, way] = [pick(Object.keys(PARTS)), pick(Object.keys(WAYS))];
    const pid = pick(PARTS[part]());
    if (pid === undefined || isSettled) continue;
    left--;
    story.push(`${way} ${part}`);
    report.faults[story.at(-1)] = (report.faults[story.at(-1)] ?? 0) + 1;
    // A pause is no cause for anything, and neither is the end of a Redis that is started again.
    if (way !== "pause" && (part !== "redis" || way === "freeze")) {
      wasHit = true;
      if (part === "redis" || part === "keeper") isShaken = true;
      else doomed.add(pid < 0 ? -pid : processes().find((each) => each.pid === pid)?.group);
    }
    lasting.push(WAYS[way](pid, part));
  }
  const complain = (what) => report.problems.push(`round ${number} (${story.join(", ")}): ${what}`);
  const outcomes = await Promise.race([all, sleep(SETTLE_MS, undefined, { ref: false })]);
  await Promise.all(lasting);
  if (!outcomes) return complain(`unsettled, with the blocks ${JSON.stringify(big.blocks())}`);
  const runs = fs.existsSync(log)
    ? fs
        .readFileSync(log, "utf8")
        .trim()
        .split("\n")
        .map((line) => line.split(" ").map(Number))
    : [];
  for (const { n, expected } of tasks) {
    const { value, error } = outcomes[n];
    const places = runs.filter(([task]) => task === n).map(([, pid]) => pid);
    report.tasks++;
    if (error) report.failed++;
    if (places.length > 1) report.ranAgain++;
    if (!error && value !== expected) complain(`task ${n} gave ${value}`);
    if (error && !(wasHit && /WorkerLost|ProviderError/.test(`${error.name} ${error.message}`)))
      complain(`task ${n} failed with ${error.name}: ${error.message}`);
    // In any order: a frozen pilot may begin its task as it wakes, after another has run it.
    const unharmed = places.filter((pid) => !isShaken && !doomed.has(pid));
    if (new Set(places).size < places.length || unharmed.length > 1)
      complain(`task ${n} ran on ${places.join(", ")}`);
  }
  // What a fault has ended may take a while to be missed, and must not be blamed on the next round.
  if (isShaken) await Promise.allSettled([sleep(300).then(() => work(log, 100, 0, false))]);
}

for (let number = 0; done() < faults && report.problems.length === 0; number++)
  await round(number, Math.min(1 + random(3), faults - done()));
if (report.problems.length === 0) await round("last", 0).then(shutdown);
console.log(JSON.stringify(report));
process.exit();
