import type { Engine, Task } from "../../engine";
import { now } from "../../support/clock";
import type { RunForecast } from "../../views/model";
import { Timings } from "../history/timings";
import { Claims } from "./claims";
import type { Pending } from "./forecast-graph";
import { type Claim, makespan, type SimulatedJob } from "./makespan";

/** What sending and recording a task costs, however little it does. */
const OVERHEAD_MS = 0.05;
const NO_CLAIMS: Claim[] = [];

export interface Estimate extends Pick<RunForecast, "ms" | "untimed"> {
  /** Of each task that has work to do, and whose app has been timed. */
  byTask: Map<Task, number>;
}

function hasWork({ task, state, forecast: { prediction } }: Pending): boolean {
  if (task.isHidden) return false;
  if (state === "deferred") return prediction === "willRun" || prediction === "mayRun";
  return (task.work?.members[0] ?? task) === task;
}

/** Tasks under way that are not in the graph, but whose work one of its tasks would share. */
function twinsOutside(pending: Pending[]): Pending[] {
  const twins = new Set(pending.flatMap(({ forecast }) => forecast.twin ?? []));
  for (const { task } of pending) twins.delete(task);
  return [...twins].map((task) => {
    const { state, call, info } = task;
    return { task, state, call, inputs: [], forecast: { why: info.why! } };
  });
}

/** How long it should take until these tasks have all ended. */
export function estimate(engine: Engine, inGraph: Pending[]): Estimate {
  const pending = [...inGraph, ...twinsOutside(inGraph)];
  const working = pending.filter(hasWork);
  const infos = working.map(({ task }) => task.info);
  const timings = new Timings(engine, infos);
  const byTask = new Map<Task, number>();
  const untimed = new Set<string>();
  for (const { task, call, forecast } of working) {
    const { name, label, args } = task.info;
    const isCached = engine.settings.isCached(call.options);
    const ms = timings.of({ name, label, args: forecast.sketch ?? args }, isCached, forecast.args);
    if (ms !== undefined) byTask.set(task, ms);
    // A method or a function given to `pipe` is no app, and is meant to be light.
    else if (!task.spec.isInternal) untimed.add(task.spec.name);
  }
  // How many calls a `map` over a future makes is not known yet.
  for (const { task, forecast } of pending)
    if (task.spec.callsApps && forecast.prediction !== "willSkip") untimed.add(task.spec.name);
  if (byTask.size === 0) return { byTask, untimed: [...untimed] };

  const claims = new Claims(engine);
  const positions = new Map(pending.map(({ task }, position) => [task, position]));
  const jobs = pending.map((each): SimulatedJob => {
    const { task, state, call, inputs, forecast } = each;
    const awaited = forecast.twin ? [...inputs, forecast.twin] : inputs;
    const after = awaited.flatMap((input) => positions.get(input) ?? []);
    if (!hasWork(each)) return { ms: 0, after, claims: NO_CLAIMS, priority: 0 };
    const isRunning = state === "running";
    const spent = isRunning ? now() - (task.info.startedAt ?? now()) : 0;
    return {
      ms: Math.max((byTask.get(task) ?? 0) - spent, 0) + OVERHEAD_MS,
      after,
      claims: claims.of(call),
      priority: isRunning ? Infinity : (call.options.priority ?? 0),
    };
  });
  const isOpen = ({ state, call, forecast }: Pending): boolean =>
    forecast.prediction === "mayRun" || (state === "waiting" && engine.settings.isCached(call.options));
  const most = makespan(jobs);
  const least = pending.some(isOpen)
    ? makespan(jobs.map((job, at) => (isOpen(pending[at]) ? { ...job, ms: 0, claims: NO_CLAIMS } : job)))
    : most;
  return { byTask, untimed: [...untimed], ms: [Math.round(Math.min(least, most)), Math.round(most)] };
}
