import type { Packed } from "../codec/graph";
import { packResult } from "../codec/result";
import type { Explanation } from "../model/task-info";
import { CacheLookup } from "../runtime/cache-lookup";
import { whyUncached } from "../runtime/run";
import { whenSettled } from "../runtime/scheduler";
import { callInKernel, isCached, withInputs } from "../runtime/snapshot";
import { checkSnapshot } from "../runtime/submit";
import type { Task } from "../runtime/task";
import { filesOf, recordFiles } from "../runtime/task-files";
import { remember } from "../support/memo";
import { messageOf } from "../support/text";
import { type Future, requireTask } from "./future";

/** What would happen to a task: its result if that can be had without running an app, else what would run. */
interface Forecast {
  why: Explanation;
  result?: Packed;
  /** The name of the first app that would run. */
  runs?: string;
}

const settled = (task: Task): Promise<void> => new Promise((resolve) => whenSettled(task, resolve));

function explainSettled(task: Task): Explanation {
  if (task.isHidden) return summarise(task.info.inputs.map(({ why }) => why));
  const cause =
    task.state === "skipped"
      ? `an input, "${task.roots![0].task.spec.name}", did not succeed`
      : task.info.error;
  return (
    task.info.why ?? {
      reason: isCached(task) ? "new" : "uncached",
      detail: `it did not run: ${cause ?? "an argument is a Fail"}`,
    }
  );
}

/** For a step such as `gather`: the reason of the first input that ran. */
function summarise(reasons: (Explanation | undefined)[]): Explanation {
  return reasons.find((why) => why && why.reason !== "hit") ?? reasons.find(Boolean) ?? whyUncached();
}

async function lookUp(task: Task, resultOf: (input: Task) => Packed): Promise<Forecast> {
  const { name } = task.spec;
  const call = withInputs(task, { resultOf });
  const obstacle = CacheLookup.obstacle(call);
  if (obstacle) return { why: obstacle, runs: name };
  const watcher = { signal: new AbortController().signal, progress: () => {} };
  const files = filesOf(task, call, task.stations?.[0], true);
  await files?.bringIn(watcher);
  const lookup = new CacheLookup(task, call, files);
  lookup.seal(await recordFiles(lookup.keyedInputs));
  const found = await lookup.find(() => watcher);
  return "miss" in found
    ? { why: found.miss, runs: name }
    : { why: { reason: "hit", detail: "a stored result would be reused" }, result: found.result };
}

async function forecast(task: Task, known: Map<Task, Promise<Forecast>>): Promise<Forecast> {
  // Also keeps a long chain off the stack.
  await (task.state === "deferred" ? undefined : settled(task));
  const { name, isHidden } = task.spec;
  if (task.state !== "deferred")
    return { why: explainSettled(task), result: task.result, runs: task.result ? undefined : name };
  if (!isHidden && !isCached(task)) return { why: whyUncached(), runs: name };

  const { inputs, stations } = task;
  const forecasts = await Promise.all(
    inputs.map((input) => remember(known, input, () => forecast(input, known))),
  );
  const runs = forecasts.find(({ result }) => !result)?.runs;
  const results = new Map(inputs.map((input, index) => [input, forecasts[index].result!]));
  const resultOf = (input: Task): Packed => results.get(input)!;
  try {
    if (isHidden) {
      const why = summarise(forecasts.map((each) => each.why));
      if (runs || task.spec.callsApps || task.spec.readsInputs) return { why, runs: runs ?? name };
      const [fn, , args] = callInKernel(task, withInputs(task, { resultOf }));
      return { why, result: packResult(fn(...args), name, { functions: "keep" }) };
    }
    if (runs)
      return { why: { reason: "argument", detail: `it needs "${runs}", which would run first` }, runs };
    checkSnapshot(task);
    return await lookUp(task, resultOf);
  } catch (error) {
    return { why: { reason: "new", detail: `it would fail: ${messageOf(error)}` }, runs: name };
  } finally {
    if (task.state === "deferred") task.stations = stations;
  }
}

/** Why a task ran, or was reused. For a lazy future it says what would happen, and runs nothing. */
export async function explain(future: Future<unknown>): Promise<Explanation> {
  const task = requireTask(future, "explain()");
  if (task.state === "running" && task.work?.members[0] === task && task.info.why && !task.isHidden)
    return { ...task.info.why };
  return { ...(await forecast(task, new Map())).why };
}
