import type { Site } from "../capture/site";
import { packFlatArray } from "../codec/pack";
import { unpackValue } from "../codec/result";
import { type Template, tryTemplate } from "../codec/template";
import { PackedResult } from "../runtime/join";
import { encodeOptions } from "../runtime/snapshot";
import { submit } from "../runtime/submit";
import { type AppSpec, latest, type Task, taskOf } from "../runtime/task";
import { ConfigError } from "../support/errors";
import { preview } from "../support/text";
import { type Future, futureOf, step } from "./future";

/** No other code runs between the calls of one `map`, so one snapshot of the function, data and all, serves them all. */
function templateAfter(first: Task): Template | undefined {
  const isShipped = first.hasCode && first.stations?.every(({ isInline }) => !isInline);
  return isShipped && !first.options.label
    ? (first.template ?? tryTemplate(first.spec.fn, encodeOptions(first, true)))
    : undefined;
}

function resultsOf(tasks: Task[]): unknown {
  const results = tasks.map((task) => latest(task).result!);
  const flat = packFlatArray(results);
  return flat ? new PackedResult(flat) : results.map(unpackValue);
}

export function mapOver(spec: AppSpec, items: unknown, site: Site): Future<unknown[]> {
  const name = `${spec.name}.map`;
  if (taskOf(items) || items instanceof Promise) {
    const later = { ...step(name, (ready: unknown) => mapOver(spec, ready, site)), callsApps: true };
    return futureOf(submit(later, [items], { site }));
  }
  if (typeof (items as Iterable<unknown> | null)?.[Symbol.iterator] !== "function") {
    throw new ConfigError(
      `${name}() takes an array, another iterable or a future of one, not ${preview(items)}.`,
    );
  }
  const submission: { site: Site; template?: Template } = { site };
  const tasks = Array.from(items as Iterable<unknown>).map((item, position, all) => {
    const task = submit(spec, [item], submission);
    if (position === 0 && all.length > 2) submission.template = templateAfter(task);
    return task;
  });
  // Reading the results directly is far quicker. Lazy tasks go as arguments, which `explain` can see through.
  const all =
    tasks[0]?.state === "deferred"
      ? submit(
          step(name, (results: unknown) => results),
          [tasks.map(futureOf)],
          { site },
        )
      : submit({ ...step(name, () => resultsOf(tasks)), readsInputs: true }, [], { site, after: tasks });
  all.owned = tasks;
  return futureOf(all);
}
