import type { Engine, Task } from "../../engine";
import { andThen, type Later } from "../../support/later";
import { remember } from "../../support/memo";
import { shorten } from "../../views/format";
import { type GroupView, round, type RunForecast, type RunView, type TaskView } from "../../views/model";
import { estimate } from "./estimate";
import { forecastGraph, type Pending } from "./forecast-graph";

type Reason = RunForecast["reasons"][number];

const MOST_REASONS = 4;
const UNKNOWN_CALLS = "the tasks that it calls are known only when it runs";

function detailOf({ forecast: { why, hasUnknownCalls } }: Pending): string {
  if (!hasUnknownCalls) return shorten(why.detail, 300);
  return why.reason === "uncached" ? UNKNOWN_CALLS : `${shorten(why.detail, 300)}; ${UNKNOWN_CALLS}`;
}

function reasonsOf(deferred: Pending[]): Reason[] {
  const reasons = new Map<string, Reason>();
  for (const each of deferred) {
    const { prediction, why } = each.forecast;
    if (prediction === "willReuse" || (prediction === "willRun" && why.reason === "uncached")) continue;
    const detail = detailOf(each);
    remember(reasons, prediction + detail, (): Reason => [prediction!, detail, 0])[2]++;
  }
  return [...reasons.values()].sort((a, b) => b[2] - a[2]).slice(0, MOST_REASONS);
}

/** Adds to a view of these tasks what those that have not started will do, and how long that will take. */
export function withForecast(engine: Engine, view: RunView, tasks: Task[]): Later<RunView> {
  if (!view.groups.some(({ counts }) => counts.deferred)) return view;
  return andThen(forecastGraph(engine, tasks), (pending) => {
    const { byTask, ms, untimed } = estimate(engine, pending);
    const deferred = pending.filter(({ task, state }) => state === "deferred" && !task.isHidden);
    const groups = view.groups.map((group): GroupView => ({ ...group }));
    const byName = new Map(groups.map((group) => [group.name, group]));
    const shown = new Set(view.tasks.map(({ id }) => id));
    const byId = new Map<number, Pick<TaskView, "args" | "forecast">>();
    for (const each of deferred) {
      const { task, forecast } = each;
      const prediction = forecast.prediction!;
      // The last group holds the apps that have none of their own.
      const counts = ((byName.get(task.info.name) ?? groups.at(-1)!).forecast ??= {});
      counts[prediction] = (counts[prediction] ?? 0) + 1;
      if (!shown.has(task.id)) continue;
      const own = forecast.entry?.ms ?? byTask.get(task);
      byId.set(task.id, {
        args: forecast.sketch ?? task.info.args,
        forecast: { prediction, detail: detailOf(each), ms: round(own) },
      });
    }
    return {
      ...view,
      tasks: view.tasks.map((task) => ({ ...task, ...byId.get(task.id) })),
      groups,
      forecast: { ms, untimed: untimed.slice(0, 1000), reasons: reasonsOf(deferred) },
    };
  });
}
