import * as v from "valibot";
import {
  EARLIER_VERSION,
  type EarlierTasks,
  PREDICTIONS,
  RUN_VERSION,
  type RunView,
  STATUSES,
  TABLE_VERSION,
  type TableView,
  TASK_STATES,
  type Traceback,
  TRACEBACK_VERSION,
  type WaitReason,
  WAITS,
} from "../../src/views/model";

// Outputs are rendered in untrusted notebooks too, so nothing is drawn until its types are known.

const text = v.string();
const number = v.pipe(v.number(), v.finite());
const maybeText = v.optional(text);
const maybeNumber = v.optional(number);
const list = <Item extends v.GenericSchema>(item: Item, most = 2000) =>
  v.pipe(v.array(item), v.maxLength(most));

const sourceFrame = v.object({
  functionName: text,
  source: text,
  cellId: maybeText,
  line: number,
  column: number,
  excerpt: v.optional(v.object({ firstLine: number, lines: list(text), column: number })),
  repeats: maybeNumber,
});

const traceback = v.object({
  version: number,
  chain: list(
    v.object({
      name: text,
      message: text,
      fields: list(v.tuple([text, text])),
      frames: list(v.union([v.object({ folded: list(text), owners: list(text) }), sourceFrame])),
      relation: maybeText,
    }),
  ),
  task: v.optional(
    v.object({
      id: number,
      name: text,
      args: text,
      attempt: number,
      worker: maybeText,
      isLate: v.optional(v.boolean()),
    }),
  ),
  callSite: v.optional(sourceFrame),
  path: list(text),
  skipped: v.object({ count: number, names: list(text) }),
  count: number,
  otherMessages: list(text),
  precedesError: v.optional(v.boolean()),
  retried: v.optional(v.object({ mended: number, underWay: number, failed: number })),
  standing: maybeNumber,
});

const waitsFor = v.optional(v.picklist(Object.keys(WAITS) as WaitReason[]));

const prediction = v.picklist(PREDICTIONS);

const task = v.object({
  id: number,
  name: text,
  kind: v.picklist(["function", "shell", "join"]),
  state: v.picklist(TASK_STATES),
  origin: v.optional(v.picklist(["ran", "cache", "attached"])),
  inputs: list(number),
  parent: maybeNumber,
  isForeign: v.optional(v.boolean()),
  cell: maybeText,
  label: maybeText,
  args: maybeText,
  fullArgs: maybeText,
  changedSince: v.optional(list(text)),
  result: maybeText,
  error: maybeText,
  log: maybeText,
  files: v.optional(list(v.object({ name: text, role: v.picklist(["input", "output"]) }))),
  why: v.optional(v.object({ reason: v.custom<never>((value) => typeof value === "string"), detail: text })),
  progress: v.optional(v.object({ done: number, total: maybeNumber })),
  waitsFor,
  worker: maybeText,
  canRecompute: v.optional(v.boolean()),
  attempt: number,
  submittedAt: number,
  startedAt: maybeNumber,
  endedAt: maybeNumber,
  ms: maybeNumber,
  aroundMs: maybeNumber,
  traceback: maybeNumber,
  ownTraceback: maybeNumber,
  latestId: maybeNumber,
  outdatedBy: maybeText,
  isFail: v.optional(v.boolean()),
  isBehindEarlier: v.optional(v.boolean()),
  forecast: v.optional(v.object({ prediction, detail: text, ms: maybeNumber })),
});

const runView = v.object({
  version: number,
  id: text,
  session: maybeText,
  display: v.picklist(["graph", "progress"]),
  at: maybeNumber,
  colourBy: v.optional(v.picklist(["state", "app"])),
  paused: v.optional(list(v.tuple([text, number]))),
  isGrouped: v.boolean(),
  tasks: list(task),
  groups: list(
    v.object({
      name: text,
      counts: v.record(v.picklist(STATUSES), number),
      ms: number,
      inputs: list(text),
      outdated: maybeNumber,
      pauses: v.optional(list(v.tuple([number, number]))),
      feedsItself: v.optional(v.boolean()),
      startedAt: maybeNumber,
      endedAt: maybeNumber,
      waitsFor,
      forecast: v.optional(v.record(prediction, number)),
    }),
  ),
  savedMs: number,
  reasons: list(v.tuple([text, number])),
  tracebacks: list(traceback),
  ownTracebacks: v.optional(list(traceback)),
  forecast: v.optional(
    v.object({
      ms: v.optional(v.tuple([number, number])),
      untimed: list(text),
      reasons: list(v.tuple([prediction, text, number])),
    }),
  ),
});

const earlier = v.object({
  version: number,
  session: maybeText,
  cellId: text,
  counts: v.record(v.picklist(STATUSES), number),
  calls: list(text),
});

const table = v.object({
  version: number,
  id: text,
  session: maybeText,
  rowCount: number,
  columnCount: number,
  keptRows: maybeNumber,
  columns: list(v.object({ name: text, type: text, isNumeric: v.optional(v.boolean()) })),
  rows: list(list(v.nullable(text))),
});

function read<T>(schema: v.GenericSchema<unknown, T>, newest: number, data: unknown): T {
  const version = (data as { version?: unknown } | null)?.version;
  if (typeof version === "number" && version > newest) {
    throw new Error(
      `This output has format ${version}, and the tslab-flow extension reads formats up to ${newest}. Upgrade it to see the output in full.`,
    );
  }
  const result = v.safeParse(schema, data);
  if (result.success) return result.output;
  throw new Error(
    `This tslab-flow output is damaged (at ${v.getDotPath(result.issues[0]) ?? "its root"}). Run the cell again.`,
  );
}

export const readRunView = (data: unknown): RunView => read(runView, RUN_VERSION, data);

export const readEarlier = (data: unknown): EarlierTasks => read(earlier, EARLIER_VERSION, data);

export const readTraceback = (data: unknown): Traceback => read(traceback, TRACEBACK_VERSION, data);

export const readTable = (data: unknown): TableView => read(table, TABLE_VERSION, data);
