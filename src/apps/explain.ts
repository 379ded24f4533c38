import { CacheLookup, whyUncached } from "../attempts/cache-lookup";
import { hasFiles, recordFiles, TaskFiles } from "../attempts/task-files";
import { callInKernel, withInputs } from "../calls/inputs";
import { checkSnapshot } from "../calls/snapshot";
import type { Packed } from "../codec/graph";
import { packResult } from "../codec/result";
import type { Engine } from "../engine/engine";
import { firstRootsOf } from "../failures/causes";
import type { Explanation } from "../model/task-info";
import { remember } from "../support/memo";
import { messageOf } from "../support/text";
import type { Task, TaskCall } from "../tasks/task";
import { bringHere } from "../values/remote";
import { currentEngine } from "./engine";
import { type Future, requireTask } from "./future";

/** What would happen to a task: its result if that can be had without running an app, else what would run. */
interface Forecast {
  why: Explanation;
  result?: Packed;
  /** The name of the first app that would run. */
  runs?: string;
}

const settled = (task: Task): Promise<void> =>
  new Promise((resolve) => currentEngine().scheduler.whenSettled(task, resolve));

function explainSettled(task: Task): Explanation {
  if (task.isHidden) return summarise(task.info.inputs.map(({ why }) => why));
  const cause =
    task.state === "skipped"
      ? `an input, "${firstRootsOf(task)[0].task.spec.name}", did not succeed`
      : task.info.error;
  return (
    task.info.why ?? {
      reason: currentEngine().settings.isCached(task.call.options) ? "new" : "uncached",
      detail: `it did not run: ${cause ?? "an argument is a Fail"}`,
    }
  );
}

/** For a step such as `gather`: the reason of the first input that ran. */
function summarise(reasons: (Explanation | undefined)[]): Explanation {
  return (
    reasons.find((why) => why && why.reason !== "hit") ??
    reasons.find(Boolean) ??
    whyUncached(currentEngine().settings)
  );
}

async function lookUp(engine: Engine, call: TaskCall, resultOf: (input: Task) => Packed): Promise<Forecast> {
  const { name } = call.spec;
  checkSnapshot(engine, call);
  const graph = withInputs(call, { resultOf });
  const obstacle = CacheLookup.obstacle(graph);
  if (obstacle) return { why: obstacle, runs: name };
  const watcher = { signal: new AbortController().signal, progress: () => {} };
  const files = hasFiles(call, graph)
    ? new TaskFiles(engine, call, graph, call.executors?.[0], true)
    : undefined;
  await files?.bringIn(watcher);
  const lookup = new CacheLookup(engine, call, graph, files);
  lookup.seal(await recordFiles(engine, lookup.keyedInputs));
  const found = await lookup.find(() => watcher);
  return "miss" in found
    ? { why: found.miss, runs: name }
    : { why: { reason: "hit", detail: "a stored result would be reused" }, result: found.result };
}

async function forecast(task: Task, known: Map<Task, Promise<Forecast>>): Promise<Forecast> {
  // Also keeps a long chain off the stack.
  await (task.state === "deferred" ? undefined : settled(task));
  const { name, isHidden } = task.spec;
  const result = task.outcome?.result;
  if (task.state !== "deferred")
    return { why: explainSettled(task), result, runs: result ? undefined : name };
  if (!isHidden && !currentEngine().settings.isCached(task.call.options))
    return { why: whyUncached(currentEngine().settings), runs: name };

  const { inputs, call } = task;
  const forecasts = await Promise.all(
    inputs.map((input) => remember(known, input, () => forecast(input, known))),
  );
  const runs = forecasts.find(({ result }) => !result)?.runs;
  const results = new Map(inputs.map((input, index) => [input, forecasts[index].result!]));
  const resultOf = (input: Task): Packed => results.get(input)!;
  try {
    if (isHidden) {
      const why = summarise(forecasts.map((each) => each.why));
      if (runs || task.spec.callsApps || task.spec.makeResult) return { why, runs: runs ?? name };
      await bringHere(forecasts.flatMap(({ result }) => result!.blobs));
      const [fn, , args] = callInKernel(call, withInputs(call, { resultOf }));
      return { why, result: packResult(fn(...args), name, { functions: "keep" }) };
    }
    if (runs)
      return { why: { reason: "argument", detail: `it needs "${runs}", which would run first` }, runs };
    // A copy, since the task gets its executors only when it starts.
    return await lookUp(currentEngine(), { ...call }, resultOf);
  } catch (error) {
    return { why: { reason: "new", detail: `it would fail: ${messageOf(error)}` }, runs: name };
  }
}

/** Why a task ran, or was reused. For a lazy future it says what would happen, and runs nothing. */
export async function explain(future: Future<unknown>): Promise<Explanation> {
  const task = requireTask(future, "explain()");
  if (task.state === "running" && task.work?.members[0] === task && task.info.why && !task.isHidden)
    return { ...task.info.why };
  return { ...(await forecast(task, new Map())).why };
}
