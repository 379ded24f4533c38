import type { Site } from "../capture";
import { type Packed, packList, tryTemplate } from "../codec";
import {
  type AppSpec,
  encodeOptions,
  latest,
  type Series,
  type Submission,
  submit,
  type Task,
  taskOf,
} from "../engine";
import { ConfigError } from "../support/errors";
import { preview } from "../support/text";
import { currentEngine } from "./engine";
import { type Future, futureOf, futureOfCall, internalApp, passOn } from "./future";

/** No other code runs between the calls of one `map`, so one snapshot of the function, data and all, serves them all. */
function seriesAfter({ call }: Task): Series | undefined {
  const { spec, options, scope, executors, snapshot } = call;
  const isShipped = snapshot?.hasCode && executors?.every(({ isInline }) => !isInline) && !options.label;
  const template = isShipped && (snapshot.template ?? tryTemplate(spec.fn, encodeOptions(call, true)));
  return template
    ? { options, scope, executors, environment: currentEngine().environments.now(true), template }
    : undefined;
}

/** V8 gives `[item]` another shape than the arguments of a call, and would compile every step of a task anew. */
const argumentsOf = (...args: unknown[]): unknown[] => args;

function listOf(name: string, tasks: Task[]): AppSpec {
  const resultOf = (task: Task): Packed => latest(task).outcome!.result!;
  return { ...internalApp(name, () => {}), makeResult: () => packList(tasks.map(resultOf), name) };
}

export function mapOver(spec: AppSpec, items: unknown, site: Site): Future<unknown[]> {
  const name = `${spec.name}.map`;
  if (taskOf(items) || items instanceof Promise) {
    const later = { ...internalApp(name, (ready: unknown) => mapOver(spec, ready, site)), callsApps: true };
    return futureOfCall(later, [items], { site });
  }
  if (typeof (items as Iterable<unknown> | null)?.[Symbol.iterator] !== "function") {
    throw new ConfigError(
      `${name}() takes an array, another iterable or a future of one, not ${preview(items)}.`,
    );
  }
  const engine = currentEngine();
  const submission: Submission = { site };
  const tasks = Array.from(items as Iterable<unknown>).map((item, position, all) => {
    const task = submit(engine, spec, argumentsOf(item), submission);
    if (position === 0 && all.length > 2) submission.series = seriesAfter(task);
    return task;
  });
  // Reading the results directly is far quicker. Lazy tasks go as arguments, which `explain` can see through.
  return tasks[0]?.state === "deferred"
    ? futureOfCall(passOn(name), [tasks.map(futureOf)], { site, owned: tasks })
    : futureOfCall(listOf(name, tasks), [], { site, after: tasks, owned: tasks });
}
