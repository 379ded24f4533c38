import { mkdir, writeFile } from "node:fs/promises";
import path from "node:path";
import { inspect } from "node:util";
import { currentEngine } from "../apps/engine";
import { Workflow } from "../apps/workflow";
import { recorderOf } from "../history/recorder";
import { plural } from "../model/format";
import { RunModel } from "../model/run-model";
import { RUN_MIME } from "../model/run-view";
import type { TaskInfo } from "../model/task-info";
import { ConfigError } from "../support/errors";
import { preview } from "../support/text";
import { optionChecker } from "../support/validate";
import { type Task, taskOf, visibleInfos } from "../tasks/task";
import { diagramOf } from "../views/diagram";
import { toDot } from "../views/dot";
import { runText } from "../views/run-text";
import { timelineSvg } from "../views/timeline-svg";
import { drawView } from "./graphviz";
import { alreadyShown, currentScreen } from "./screen";

/** A drawing that can be kept. */
export interface Picture {
  svg(): Promise<string>;
  /** Writes a file in the format that its name ends in: `.svg` or, for a graph, `.dot`. */
  save(path: string): Promise<void>;
}

/** What `graph()` gives. */
export interface GraphPicture extends Picture {
  /** The graph in Graphviz's language. */
  dot(): string;
}

/** Options of `graph()`. */
export interface GraphOptions {
  /** What a node's colour shows. Default: `"state"`. */
  colorBy?: "state" | "app";
  /** `false` only returns the picture, and does not show it under the cell. */
  show?: boolean;
}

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

function described<T extends object>(picture: T, text: string, isShown: boolean): T {
  if (isShown) alreadyShown.add(picture);
  return Object.defineProperty(picture, inspect.custom, { value: () => text });
}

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

/** Shows the graph of a future, of a workflow or of all recent tasks, as it is now. It starts nothing. */
export function graph(
  target?: PromiseLike<unknown> | Workflow<unknown> | readonly PromiseLike<unknown>[],
  options: GraphOptions = {},
): GraphPicture {
  checkGraphOptions(options, "graph()");
  const model = new RunModel("");
  for (const info of lineageOf(target === undefined ? currentEngine().tasks.known() : tasksIn(target)))
    model.update(info, undefined);
  const view = { ...model.view(), colourBy: options.colorBy };
  const svg = (): Promise<string> => drawView(view, { colourBy: options.colorBy });
  const dot = (): string => toDot(diagramOf(view));
  const screen = options.show === false ? undefined : currentScreen();
  const bundle = { [RUN_MIME]: view, "text/plain": runText(view) };
  screen?.show(
    bundle,
    svg().then((picture) => ({ ...bundle, "image/svg+xml": picture })),
  );
  return described(
    { dot, svg, save: saver({ ".svg": svg, ".dot": dot, ".gv": dot }) },
    runText(view),
    screen !== undefined,
  );
}

/** Shows the latest tasks over time, with a lane for each worker. */
export function timeline(): Picture {
  const engine = currentEngine();
  const spans = recorderOf(engine).spans.with(engine.tasks.underWay.values());
  const picture = timelineSvg(spans);
  const text = `Timeline of ${plural(spans.length, "attempt")}`;
  const screen = currentScreen();
  screen?.show({ "image/svg+xml": picture, "text/plain": text });
  return described(
    { svg: async () => picture, save: saver({ ".svg": () => picture }) },
    text,
    screen !== undefined,
  );
}
