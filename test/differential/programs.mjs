// Seeded programs that compare an app, cached and uncached, with the direct call.
// By hand: node test/differential/programs.mjs COUNT [SEED]
import { execFile } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import fc from "fast-check";
import { FEATURES } from "./features.mjs";

const ROOT = path.resolve(import.meta.dirname, "../..");
const PER_SCRIPT = 100;

const PRELUDE = `import fs from "node:fs";
import path from "node:path";
import { inspect } from "node:util";
import Decimal from "decimal.js";
import { app, configure, file, joinApp, processes, threads } from "tslab-flow";
configure({ history: false, checkpoint: "exit", executors: { threads: threads({ workers: 1 }), processes: processes({ workers: 1 }) } });
const HOME = process.cwd();
const write = (name, text) => (fs.mkdirSync(path.dirname(name), { recursive: true }), fs.writeFileSync(name, text));
const report = { calls: 0, hits: 0, wrong: [] };
const same = app((value) => value);
const picture = (values, shows) => inspect(values.map((value, at) => shows[at](value)), { depth: 9, breakLength: Infinity });
function compare(number, direct, futures, shows) {
  const wanted = picture(direct, shows);
  return Promise.all(futures.map(async (future) => {
    const found = await future.then((values) => picture(values, shows), (error) => error.stack);
    report.calls++;
    report.hits += future.origin === "cache";
    if (found !== wanted) report.wrong.push({ number, origin: future.origin, wanted, found });
  }));
}`;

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

function sourceOf({ parts, form, isVersioned, steps, edit }, number, isEdited) {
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
  const apps = [FORMS[form]("{}"), ...(has("isUncached") ? [] : [FORMS[form](`{ cache: true${version} }`)])];
  // Code in the kernel reads live variables, and files are read when a task runs.
  const mustWait = has("isOnDisk") || !/^(threads|processes)$/.test(form);
  const calls = steps.map(({ change, x, isFuture, waits }) => {
    const comparison = `compare(${number}, fn(${x}), apps.map((each) => each(${isFuture ? `same(${x})` : x})), shows)`;
    return `${features[change]?.change ?? ""} ${waits || mustWait ? `await ${comparison}` : `pending.push(${comparison})`};`;
  });
  return `await (async () => {
  ${features.map(({ declare }) => declare).join("\n  ")}
  const fn = (x) => [${features.map(({ read }) => read).join(", ")}];
  const [apps, shows, pending] = [[${apps.join(", ")}], [${features.map(({ show }) => show ?? "(value) => value")}], []];
  ${calls.join("\n  ")}
  await Promise.all(pending);
  process.chdir(HOME);
  delete process.env.TZ;
})();`;
}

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
  fs.symlinkSync(path.join(ROOT, "node_modules/decimal.js"), path.join(first, "node_modules/decimal.js"));
  const reports = [];
  try {
    for (const [cwd, isEdited] of [
      [first, false],
      [first, true],
      [copy, false],
    ]) {
      if (cwd === copy) fs.cpSync(first, copy, { recursive: true, verbatimSymlinks: true });
      const sources = sample.map((program, number) => sourceOf(program, number, isEdited));
      fs.writeFileSync(
        path.join(cwd, "script.mjs"),
        [PRELUDE, ...sources, "console.log(JSON.stringify(report));"].join("\n"),
      );
      const { stdout, stderr } = await promisify(execFile)(process.execPath, ["script.mjs"], {
        cwd,
        maxBuffer: 1e8,
      });
      const { calls, hits, wrong } = JSON.parse(stdout);
      const faults = wrong.map((each) => ({
        seed,
        run: reports.length,
        ...each,
        source: sources[each.number],
      }));
      // These programs are all correct, so a warning is a fault too.
      reports.push({ calls, hits, wrong: stderr ? [...faults, { seed, stderr }] : faults });
    }
  } finally {
    fs.rmSync(parent, { recursive: true });
  }
  return reports;
}

export async function comparePrograms(count, seed, perScript = PER_SCRIPT, onProgress = () => {}) {
  const total = { programs: 0, calls: 0, hits: 0, wrong: [] };
  for (let script = 0; total.programs < count; script++) {
    const size = Math.min(perScript, count - total.programs);
    for (const { calls, hits, wrong } of await runScript(seed + script, size)) {
      Object.assign(total, { calls: total.calls + calls, hits: total.hits + hits });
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
    500,
    (total) => {
      for (const fault of total.wrong.slice(shown)) console.log(fault);
      shown = total.wrong.length;
      console.log({ ...total, wrong: shown });
    },
  );
  process.exitCode = Number(wrong.length > 0);
}
