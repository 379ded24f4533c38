import { type Forecast, Forecaster } from "../../api";
import type { Engine, Task, TaskCall } from "../../engine";
import { andThen, type Later } from "../../support/later";
import { isSettled, type TaskState } from "../../views/model";

/** A cell does not end before its picture, so hashing a huge input must not hold that up for long. */
const MOST_CHECKING_MS = 5000;

/** A task that had not ended when its graph was asked for, as it was then. */
export interface Pending {
  task: Task;
  state: TaskState;
  call: TaskCall;
  inputs: Task[];
  forecast: Forecast;
}

const allOf = <T>(items: Later<T>[]): Later<T[]> =>
  items.some((item) => item instanceof Promise) ? Promise.all(items) : (items as T[]);

const unchecked = ({ spec }: Task): Forecast => ({
  prediction: "mayRun",
  why: { reason: "file", detail: "its files are still being checked" },
  runs: spec.name,
});

/**
 * Forecasts these tasks and all that they wait for, inputs first. It waits for no task. Unless files must be
 * checked it is done at once, and so holds even if the next line starts them.
 */
export function forecastGraph(engine: Engine, targets: Task[]): Later<Pending[]> {
  const forecaster = new Forecaster(engine, false);
  const found = new Set(targets.filter(({ state }) => !isSettled(state)));
  for (const task of found) for (const input of task.inputs) if (!isSettled(input.state)) found.add(input);
  const tasks = [...found]
    .sort((a, b) => a.id - b.id)
    .map((task) => ({ task, state: task.state, inputs: task.inputs, call: forecaster.callOf(task) }));

  // The result of a step such as `gather` is worked out only if a key needs it.
  const keyed = new Set<Task>();
  for (const { task, call, inputs } of tasks.toReversed())
    if (task.isHidden ? keyed.has(task) : engine.settings.isCached(call.options))
      for (const input of inputs) keyed.add(input);

  let timer: NodeJS.Timeout | undefined;
  let deadline: Promise<void> | undefined;
  const inTime = (task: Task, made: Later<Forecast>): Later<Forecast> => {
    if (!(made instanceof Promise)) return made;
    deadline ??= new Promise((resolve) => (timer = setTimeout(resolve, MOST_CHECKING_MS)));
    return Promise.race([made, deadline.then(() => unchecked(task))]);
  };

  const known = new Map<Task, Later<Forecast>>();
  const forecastOf = (task: Task): Later<Forecast> => known.get(task) ?? forecaster.ofStarted(task);
  for (const { task, state, call, inputs } of tasks) {
    if (state !== "deferred") known.set(task, forecaster.ofStarted(task));
    else {
      const made = andThen(allOf(inputs.map(forecastOf)), (forecasts) => {
        const given = new Map(inputs.map((input, index) => [input, forecasts[index]]));
        return inTime(task, forecaster.of(task, call, given, keyed.has(task)));
      });
      known.set(task, made);
    }
  }
  return andThen(allOf([...known.values()]), (forecasts) => {
    clearTimeout(timer);
    return tasks.map((each, index) => ({ ...each, forecast: forecasts[index] }));
  });
}
