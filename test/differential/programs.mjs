// Seeded programs that compare an app, cached and uncached, with the direct call. There is one verdict: the same, or an error that names its cause.
// By hand: node test/differential/programs.mjs COUNT [SEED]
import { execFile } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import fc from "fast-check";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";
import { FEATURES } from "./features.mjs";

const ROOT = path.resolve(import.meta.dirname, "../..");
const PER_SCRIPT = 30;
const PACKAGES = ["decimal.js", "luxon", "dayjs", "seedrandom"];

const PRELUDE = `import { app, configure, ConfigError, file, joinApp, processes, SerializationError, threads } from "tslab-flow";
import childProcess from "node:child_process";
import crypto from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import stream from "node:stream";
import { text as textOf } from "node:stream/consumers";
import { inspect, promisify } from "node:util";
import zlib from "node:zlib";
import dayjs from "dayjs";
import "dayjs/locale/de.js";
import "dayjs/locale/fr.js";
import Decimal from "decimal.js";
import * as luxon from "luxon";
import seedrandom from "seedrandom";
configure({ history: false, checkpoint: "manual", executors: { threads: threads({ workers: 1 }), processes: processes({ workers: 1 }) } });
const HOME = process.cwd();
const write = (name, text) => (fs.mkdirSync(path.dirname(name), { recursive: true }), fs.writeFileSync(name, text));
const server = http.createServer((request, response) => response.end(request.url)).listen(0, "127.0.0.1");
await once(server, "listening");
const ORIGIN = "http://127.0.0.1:" + server.address().port;
const report = { calls: 0, hits: 0, refusals: 0, wrong: [] };
const same = app((value) => value);
async function compare(number, direct, apps, x, { shows, reset, left, refusals }) {
  const picture = (values) => inspect([values.map((value, at) => shows[at](value)), left()], { depth: 9, breakLength: Infinity });
  reset?.();
  const value = direct();
  const wanted = picture(value instanceof Promise ? await value : value);
  const judge = async (each) => {
    reset?.();
    const future = each(x());
    const found = await future.then(picture, (error) => {
      const cause = future.error.root ?? error;
      const isNamed = (cause instanceof ConfigError || cause instanceof SerializationError) && refusals.some((name) => cause.message.includes(name));
      return isNamed ? (report.refusals++, wanted) : error.stack;
    });
    report.calls++;
    report.hits += future.origin === "cache";
    if (found !== wanted) report.wrong.push({ number, origin: future.origin, wanted, found });
  };
  if (reset) for (const each of apps) await judge(each);
  else await Promise.all(apps.map(judge));
}`;

const ENDING = `await (await import("tslab-flow")).cache.checkpoint(); server.close(); server.closeAllConnections(); console.log(JSON.stringify(report));`;

const FORMS = {
  threads: (options) => `app(fn, ${options})`,
  processes: (options) => `app(fn, { ...${options}, executor: "processes" })`,
  inline: (options) => `app(fn, { ...${options}, executor: "inline" })`,
  join: (options) => `joinApp(fn, ${options})`,
  nested: (options) => `joinApp(((inner) => (x) => inner(x))(app(fn)), ${options})`,
};

const programs = (names) =>
  fc.record({
    parts: fc.array(
      fc.record({ name: fc.constantFrom(...names), k: fc.nat(3), op: fc.constantFrom("+", "-", "*") }),
      { minLength: 1, maxLength: 3 },
    ),
    form: fc.constantFrom("threads", "threads", ...Object.keys(FORMS)),
    isVersioned: fc.boolean(),
    /** Each step changes one part, or none, and calls with a number, or a future of it. */
    steps: fc.array(
      fc.record({ change: fc.nat(3), x: fc.nat(1), isFuture: fc.boolean(), waits: fc.boolean() }),
      { minLength: 2, maxLength: 4 },
    ),
    edit: fc.record({ part: fc.nat(2), ofCode: fc.boolean() }),
  });

/** Two cells: what it declares, and its calls. */
function cellsOf({ parts, form, isVersioned, steps, edit }, number, isEdited) {
  const all = parts.map(({ name, k, op }, at) => {
    const isHere = isEdited && at === edit.part;
    const feature = FEATURES[name]({
      k: isHere && !edit.ofCode ? k + 1 : k,
      op: isHere && edit.ofCode ? "%" : op,
    });
    return JSON.parse(JSON.stringify(feature).replaceAll("$", `_${number}_${at}`));
  });
  // After a move, no other part would find its files.
  const mover = all.find((each) => each.movesAway);
  const features = all.filter((each) => !mover || each === mover || !(each.isOnDisk || each.movesAway));
  const has = (flag) => features.some((each) => each[flag]);
  // An edit to the code of an app with a version is for its author to declare.
  const version = isVersioned ? `, name: "p${number}", version: ${isEdited ? 2 : 1}` : "";
  const apps = [FORMS[form]("{}"), FORMS[form](`{ cache: true${version} }`)];
  const each = (part) => features.flatMap((feature) => feature[part] ?? []);
  const isAsync = each("read").some((read) => read.includes("await "));
  // Code in the kernel reads live variables, and files are read when a task runs.
  const mustWait = has("isOnDisk") || has("reset") || isAsync || !/^(threads|processes)$/.test(form);
  const calls = steps.map(({ change, x, isFuture, waits }) => {
    const comparison = `compare(${number}, () => fn(${x}), apps, () => ${isFuture ? `same(${x})` : x}, how)`;
    return `${features[change]?.change ?? ""} ${waits || mustWait ? `await ${comparison}` : `pending.push(${comparison})`};`;
  });
  return [
    `${each("declare").join("\n")}\nconst fn = ${isAsync ? "async " : ""}(x) => [${each("read").join(", ")}];`,
    `const [apps, pending] = [[${apps.join(", ")}], []];
const how = {
  shows: [${features.map(({ show }) => show ?? "(value) => value")}],
  reset: ${has("reset") ? `() => { ${each("reset").join(" ")} }` : "undefined"},
  left: () => [${each("left")}],
  refusals: ${JSON.stringify(each("refusal"))},
};
${calls.join("\n")}
await Promise.all(pending);
${each("end").join(" ")}
process.chdir(HOME);
delete process.env.TZ;`,
  ];
}

const HOSTS = {
  async script(cwd, programs) {
    const bodies = programs.map((cells) => `await (async () => {\n${cells.join("\n")}\n})();`);
    fs.writeFileSync(path.join(cwd, "script.mjs"), [PRELUDE, ...bodies, ENDING].join("\n"));
    return promisify(execFile)(process.execPath, ["script.mjs"], { cwd, maxBuffer: 1e8 });
  },

  async kernel(cwd, programs) {
    const command = [process.execPath, path.join(ROOT, "dist/kernel.js"), "--js", "--config-path"];
    const [kernel, streams] = [await KernelClient.start(command, cwd), { stdout: "", stderr: "" }];
    kernel.messages.subscribe(({ type, content }) => {
      if (type === "stream") streams[content.name] += content.text;
    });
    try {
      for (const cell of [`${PRELUDE}\nconfigure({ display: "none" });`, ...programs.flat(), ENDING]) {
        const { status } = await kernel.execute(`${cell}\nvoid 0`).done;
        if (status !== "ok") throw new Error(`${cell}\n${streams.stderr}`);
      }
    } finally {
      await kernel.shutdown();
    }
    return streams;
  },
};

/** Runs some programs; then, each after a restart, an edit of them, and the first again in a copy of the project. */
async function runScript(seed, count) {
  // A worker that has had to become a process stays one, so every other script leaves threads alone.
  const names = Object.keys(FEATURES).filter(
    (name) => seed % 2 === 1 || !FEATURES[name]({ k: 0 }).needsProcess,
  );
  const sample = fc.sample(fc.noBias(programs(names)), { seed, numRuns: count });
  const parent = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "flow-test-")));
  const [first, copy] = [path.join(parent, "first"), path.join(parent, "copy")];
  fs.mkdirSync(path.join(first, "node_modules"), { recursive: true });
  fs.symlinkSync(ROOT, path.join(first, "node_modules/tslab-flow"));
  for (const name of PACKAGES)
    fs.symlinkSync(path.join(ROOT, "node_modules", name), path.join(first, "node_modules", name));
  const reports = [];
  try {
    for (const [cwd, isEdited] of [
      [first, false],
      [first, true],
      [copy, false],
    ]) {
      if (cwd === copy) fs.cpSync(first, copy, { recursive: true, verbatimSymlinks: true });
      const sources = sample.map((program, number) => cellsOf(program, number, isEdited));
      const { stdout, stderr } = await HOSTS[seed % 4 < 2 ? "script" : "kernel"](cwd, sources);
      const { wrong, ...counts } = JSON.parse(stdout);
      const faults = wrong.map((each) => ({
        seed,
        run: reports.length,
        ...each,
        source: sources[each.number].join("\n"),
      }));
      // No value may come with a doubt, so a warning is a fault too.
      reports.push({ ...counts, wrong: stderr ? [...faults, { seed, stderr }] : faults });
    }
  } finally {
    fs.rmSync(parent, { recursive: true });
  }
  return reports;
}

export async function comparePrograms(count, seed, perScript = PER_SCRIPT, onProgress = () => {}) {
  const total = { programs: 0, calls: 0, hits: 0, refusals: 0, wrong: [] };
  for (let script = 0; total.programs < count; script++) {
    const size = Math.min(perScript, count - total.programs);
    for (const { wrong, ...counts } of await runScript(seed + script, size)) {
      for (const [name, count] of Object.entries(counts)) total[name] += count;
      total.wrong.push(...wrong);
    }
    total.programs += size;
    onProgress(total);
  }
  return total;
}

if (process.argv[1] === import.meta.filename) {
  let shown = 0;
  const { wrong } = await comparePrograms(
    Number(process.argv[2] ?? 1000),
    Number(process.argv[3] ?? 1),
    50,
    (total) => {
      for (const fault of total.wrong.slice(shown)) console.log(fault);
      shown = total.wrong.length;
      console.log({ ...total, wrong: shown });
    },
  );
  process.exitCode = Number(wrong.length > 0);
}
