import { mkdir, writeFile } from "node:fs/promises";
import path from "node:path";
import { inspect } from "node:util";
import { currentEngine, Workflow } from "../api";
import { type Task, taskOf, visibleInfos } from "../engine";
import { ConfigError } from "../support/errors";
import { andThen } from "../support/later";
import { preview } from "../support/text";
import { optionChecker } from "../support/validate";
import { runText, timelineSvg, toDot } from "../views";
import { plural } from "../views/format";
import { RUN_MIME, RunModel, type RunView, type TaskInfo } from "../views/model";
import { withForecast } from "./forecast/forecast-view";
import { drawView } from "./graphviz";
import { recorderOf } from "./history/recorder";
import { spansOf } from "./history/spans";
import { alreadyShown, type Bundle, screen } from "./screen";

/** A drawing that can be kept. */
export interface Picture {
  svg(): Promise<string>;
  /** Writes a file in the format that its name ends in: `.svg` or, for a graph, `.dot`. */
  save(path: string): Promise<void>;
}

/** What `graph()` gives. */
export interface GraphPicture extends Picture {
  /** The graph in Graphviz's language. A forecast that depends on files is in it only once `svg()` or `save()` has resolved. */
  dot(): string;
}

/** Options of `graph()`. */
export interface GraphOptions {
  /** What a node's colour shows. Default: `"state"`. */
  colorBy?: "state" | "app";
  /** `false` only returns the picture, and does not show it under the cell. */
  show?: boolean;
}

const NOT_READY = "The forecast waits for files to be checked: await svg() or save() first.";

/** Even cells that are run in one go have about this much time between them. */
const LEAST_GAP_MS = 50;

const checkGraphOptions = optionChecker((is) => ({ colorBy: is.oneOf("state", "app"), show: is.flag }));

function saver(formats: Record<string, () => string | Promise<string>>): Picture["save"] {
  return async (file) => {
    const make = typeof file === "string" ? formats[path.extname(file).toLowerCase()] : undefined;
    if (!make)
      throw new ConfigError(
        `save() takes a path that ends in ${Object.keys(formats).join(" or ")}, not ${preview(file)}.`,
      );
    await mkdir(path.dirname(file), { recursive: true });
    await writeFile(file, await make());
  };
}

const described = <T extends object>(picture: T, text: () => string): T =>
  Object.defineProperty(picture, inspect.custom, { value: text });

function tasksIn(target: unknown): Task[] {
  if (target instanceof Workflow) return target.tasks;
  if (Array.isArray(target)) return target.flatMap(tasksIn);
  const task = taskOf(target);
  if (task) return [task];
  throw new ConfigError(
    `graph() takes a future, a workflow, an array of them or nothing, not ${preview(target)}. Do not await the future first.`,
  );
}

/** The tasks, all that they were made from, and what the join apps among them called. */
function lineageOf(tasks: Task[]): TaskInfo[] {
  const children = new Map<TaskInfo | undefined, TaskInfo[]>();
  for (const { info, spec } of currentEngine().tasks.known()) {
    if (!spec.isHidden && info.parent)
      children.get(info.parent)?.push(info) ?? children.set(info.parent, [info]);
  }
  const found = new Set(visibleInfos(tasks));
  for (const info of found)
    for (const other of [...info.inputs, ...(children.get(info) ?? [])]) found.add(other);
  return [...found].sort((a, b) => a.id - b.id);
}

/**
 * Shows the graph of a future, of a workflow or of all recent tasks, as it is now. It starts nothing, and
 * says of the tasks that have not started which will be reused, which will run, and about how long that will take.
 */
export function graph(
  target?: PromiseLike<unknown> | Workflow<unknown> | readonly PromiseLike<unknown>[],
  options: GraphOptions = {},
): GraphPicture {
  checkGraphOptions(options, "graph()");
  const engine = currentEngine();
  const targets = target === undefined ? engine.tasks.known() : tasksIn(target);
  const lineage = new Set(lineageOf(targets));
  const model = new RunModel("");
  for (const info of lineage) model.update(info, undefined);
  let view: RunView = { ...model.view(), colourBy: options.colorBy };
  // Inputs do not lead to all that is drawn: not to what a join app has called, nor past a cancelled task.
  const others = engine.tasks.known().filter(({ info }) => lineage.has(info));
  let isReady = false;
  const ready = andThen(withForecast(engine, view, [...targets, ...others]), (whole) => {
    [view, isReady] = [whole, true];
  });
  const svg = async (): Promise<string> => (await ready, drawView(view, { colourBy: options.colorBy }));
  const dot = (): string => toDot(view);
  const finalDot = async (): Promise<string> => (await ready, dot());
  const bundle = (): Bundle => ({ [RUN_MIME]: view, "text/plain": runText(view) });
  const picture = { dot, svg, save: saver({ ".svg": svg, ".dot": finalDot, ".gv": finalDot }) };
  if (screen && options.show !== false) {
    const finished = svg().then((drawn) => ({ ...bundle(), "image/svg+xml": drawn }));
    screen.show(bundle(), finished);
    alreadyShown.add(picture);
  }
  return described(picture, () => (isReady ? runText(view) : `${runText(view)}\n${NOT_READY}`));
}

/** Shows the latest tasks over time, with a lane for each worker and with idle times cut out. */
export function timeline(): Picture {
  const engine = currentEngine();
  const spans = spansOf(recorderOf(engine).attempts.toArray(), engine.tasks.underWay.values());
  const drawn = timelineSvg(spans, LEAST_GAP_MS);
  const text = `Timeline of ${plural(spans.length, "attempt")}`;
  const picture = { svg: async () => drawn, save: saver({ ".svg": () => drawn }) };
  screen?.show({ "image/svg+xml": drawn, "text/plain": text });
  if (screen) alreadyShown.add(picture);
  return described(picture, () => text);
}
