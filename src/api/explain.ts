import type { Task } from "../engine";
import { remember } from "../support/memo";
import type { Explanation } from "../views/model";
import { currentEngine } from "./engine";
import { type Forecast, Forecaster } from "./forecast";
import { type Future, requireTask } from "./future";

const settled = (task: Task): Promise<void> =>
  new Promise((resolve) => currentEngine().scheduler.whenSettled(task, resolve));

/** Waits for the tasks under way that the answer depends on. */
function forecastPatiently(target: Task): Promise<Forecast> {
  const engine = currentEngine();
  const forecaster = new Forecaster(engine, true);
  const known = new Map<Task, Promise<Forecast>>();
  const forecast = async (task: Task): Promise<Forecast> => {
    // Also keeps a long chain off the stack.
    await (task.state === "deferred" ? undefined : settled(task));
    if (task.state !== "deferred") return forecaster.ofStarted(task);
    const call = forecaster.callOf(task);
    const inputs = task.isHidden || engine.settings.isCached(call.options) ? task.inputs : [];
    const forecasts = await Promise.all(inputs.map((input) => remember(known, input, () => forecast(input))));
    return forecaster.of(task, call, new Map(inputs.map((input, index) => [input, forecasts[index]])));
  };
  return forecast(target);
}

/** Why a task ran, or was reused. For a lazy future it says what would happen, and runs nothing. */
export async function explain(future: Future<unknown>): Promise<Explanation> {
  const task = requireTask(future, "explain()");
  if (task.state === "running" && task.work?.members[0] === task && task.info.why && !task.isHidden)
    return { ...task.info.why };
  return { ...(await forecastPatiently(task)).why };
}
