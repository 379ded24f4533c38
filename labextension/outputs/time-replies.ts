import * as v from "valibot";
import { type RunTimeline, STATUSES, type TaskPage } from "../../src/views/model";

// A kernel may be of another version, and numbers go into markup as they are.

const text = v.string();
const number = v.pipe(v.number(), v.finite());
const maybeNumber = v.optional(number);
const status = v.picklist(STATUSES);

const bar = v.object({
  x: number,
  width: number,
  count: number,
  density: number,
  task: maybeNumber,
  app: text,
  title: text,
  status,
  ms: number,
  isCritical: v.optional(v.boolean()),
});

const lane = v.object({ name: text, rows: v.array(v.array(bar)) });

const runTimeline = v.object({
  timeline: v.object({
    width: number,
    left: number,
    path: v.optional(lane),
    lanes: v.array(lane),
    ticks: v.array(v.object({ x: number, ms: number })),
    cuts: v.array(v.object({ x: number, width: number, ms: number })),
    ms: number,
    busyMs: number,
    attempts: number,
    workers: number,
  }),
  words: v.array(text),
});

const taskPage = v.object({
  rows: v.array(
    v.object({
      id: number,
      call: text,
      status,
      error: v.optional(text),
      worker: text,
      started: maybeNumber,
      waited: maybeNumber,
      took: maybeNumber,
    }),
  ),
  offset: number,
  matched: number,
});

export const readTimeline = (data: unknown): RunTimeline => v.parse(runTimeline, data);

export const readTaskPage = (data: unknown): TaskPage => v.parse(taskPage, data);
