// What the kernel's record of tasks costs, in processor time: node test/bench/task-record.mjs [TASKS]
import { TaskRecords } from "../../dist/notebook/comms/task-records.js";
import { Emitter } from "../../dist/support/emitter.js";

const size = Number(process.argv[2] ?? 1e6);
const ROUNDS = 5;
const [NONE, WORKERS] = [[], ["threads/0", "threads/1"]];

/** Not the time that passes, so that other work on the machine counts for little. */
function cpuMs(work) {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

const leastOf = (measure) => Math.min(...Array.from({ length: ROUNDS }, measure));

const origin = Date.now();
const tasks = Array.from({ length: size }, (_, n) => ({
  info: {
    id: n + 1,
    name: "square",
    kind: "function",
    state: "queued",
    inputs: NONE,
    attempt: 1,
    origin: "ran",
    worker: WORKERS[(n >> 6) % 2],
    submittedAt: origin,
    startedAt: origin + n / 50,
    endedAt: origin + n / 50 + 1,
    ms: ((n * 7919) % 1000) / 1e5 + 0.001,
  },
  call: { snapshot: { plainArgs: [n] } },
}));

const run = { model: { id: "run", size } };
let records;
function feed(isRecorded) {
  const changed = new Emitter();
  records = new TaskRecords();
  const engine = { runs: { changed }, events: { attemptEnded: new Emitter() }, settings: { system: {} } };
  if (isRecorded) records.follow(engine);
  return cpuMs(() => {
    for (const state of ["queued", "done"]) {
      for (const task of tasks) {
        task.info.state = state;
        changed.emit(run, task);
      }
    }
  });
}

const [without, withRecord] = [leastOf(() => feed(false)), leastOf(() => feed(true))];
const page = { method: "taskPage", sort: "took", isDescending: true, search: "", offset: 0 };
const answerMs = (request) =>
  Math.round(leastOf(() => cpuMs(() => records.answer({ run: "run", ...request }))));
console.log({
  nsPerTask: Math.round(((withRecord - without) * 1e6) / size),
  timelineMs: answerMs({ method: "timeline", width: 1000 }),
  sortMs: answerMs(page),
  searchMs: answerMs({ ...page, search: "square 777" }),
  timelineBytes: JSON.stringify(records.answer({ run: "run", method: "timeline", width: 1000 })).length,
});
