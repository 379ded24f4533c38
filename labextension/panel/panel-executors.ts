import { formatBytes, formatCount, plural } from "../../src/views/format";
import type { BlockDetails, KernelStatus, Load, PilotStatus, WorkerStatus } from "../../src/views/model";
import { COMMANDS } from "../commands";
import { button, h } from "../dom";
import { clipped, type Execute, faint, line, note, type Row } from "./panel-rows";

type Executor = KernelStatus["executors"][number];

/** Of each executor. */
const [MOST_WORKERS, MOST_PILOTS] = [32, 32];

function inner(element: HTMLElement, depth = 1): HTMLElement {
  element.classList.add("tf-mod-inner");
  element.style.setProperty("--tf-depth", String(depth));
  return element;
}

const figures = (cpu: string, memory: string): HTMLElement =>
  h("span", "tf-Summary tf-Load", h("span", "", cpu), h("span", "", memory));

function loadOf({ cpu, bytes }: Load): HTMLElement | false {
  if (cpu === undefined && bytes === undefined) return false;
  const element = figures(
    cpu === undefined ? "" : `${Math.round(cpu * 100)}%`,
    bytes ? formatBytes(bytes).replace(".0 ", " ") : "–",
  );
  element.title = `100% is one core.${bytes ? "" : " A thread's memory counts as its kernel's or its pilot's."}`;
  return element;
}

/** The kernel's own load, under the heads of the columns. */
export function kernelRows({ load }: KernelStatus): Row[] {
  if (!load) return [];
  const name = Object.assign(h("strong", "", "kernel"), { title: "With its worker threads" });
  return [
    ["heads", () => h("div", "tf-Row tf-Heads", figures("CPU", "Memory"))],
    [load, () => line(name, loadOf(load))],
  ];
}

/** Clusters that are at work for an earlier kernel, or wait for the next. */
export function keptRows({ kept = [] }: KernelStatus): Row[] {
  return kept.flatMap(({ name, blocks, running, finished, kernel }): Row[] => {
    const state = kernel ? "another kernel's" : `${plural(running, "task")} running`;
    const held = `${plural(blocks.length, "block")}, ${plural(finished, "result")} waiting`;
    return [
      [
        [name, state],
        () => h("div", "tf-Row tf-Executor tf-mod-kept", h("strong", "", name), "kept", faint(state)),
      ],
      [[name, held], () => inner(line(faint(held)))],
    ];
  });
}

function workerRow(worker: WorkerStatus, depth: number): Row {
  const { name, state, task, tasks, pid } = worker;
  const make = (): HTMLElement => {
    const rank = h("span", "tf-Rank", name.slice(name.lastIndexOf("/") + 1));
    rank.title = `Worker ${name}${pid ? `, process ${pid}` : ""}`;
    const doing = task
      ? clipped(`${task.name} #${task.id}${tasks ? ` and ${formatCount(tasks - 1)} more` : ""}`)
      : clipped(state, "tf-mod-faint");
    const row = line(rank, doing, loadOf(worker));
    row.classList.add("tf-Worker");
    row.dataset.state = state;
    return inner(row, depth);
  };
  return [worker, make];
}

function pilotRows(pilot: PilotStatus): Row[] {
  const { name, heldBytes } = pilot;
  const held: Row = [[name, heldBytes], () => inner(line(faint(`holds ${formatBytes(heldBytes)}`)), 3)];
  return [
    [pilot, () => inner(line(clipped(`pilot ${name}`), loadOf(pilot)), 2)],
    ...(heldBytes ? [held] : []),
  ];
}

function timeLeft(minutes: number): string {
  const text = minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return `${minutes < 1 ? "under 1 min" : text} left`;
}

function blockRow(executor: string, block: BlockDetails, execute: Execute): Row {
  const { id, state, reason, minutesLeft, hasLog } = block;
  const make = (): HTMLElement => {
    const log = button("Log", "Show the end of this block's standard error", () =>
      execute(COMMANDS.showLog, { executor, block: id }),
    );
    log.setAttribute("aria-label", `Log of block ${id}`);
    const element = h(
      "div",
      "tf-Block",
      inner(line(clipped(`block ${id}`), faint(state), hasLog && log)),
      minutesLeft !== undefined && inner(h("div", "tf-Row tf-TimeLeft", timeLeft(minutesLeft)), 2),
      reason && inner(h("div", "tf-Row tf-Reason", reason), 2),
    );
    element.dataset.state = state;
    element.classList.toggle("tf-mod-ending", minutesLeft !== undefined && minutesLeft < 5);
    return element;
  };
  return [[executor, id, state, reason, minutesLeft, hasLog], make];
}

export function executorRows({ label, kind, workers, blocks }: Executor, execute: Execute): Row[] {
  const busy = workers.filter(({ state }) => state === "busy");
  const summary =
    workers.length > 0
      ? `${busy.length} of ${workers.length} busy`
      : kind === "inline"
        ? "in the kernel"
        : "no workers";
  // If not all fit, the busy ones come first.
  const shown = new Set([...new Set([...busy, ...workers])].slice(0, MOST_WORKERS));
  const workersOf = (pilot: string | undefined, depth: number): Row[] =>
    workers.filter((each) => each.pilot === pilot && shown.has(each)).map((each) => workerRow(each, depth));
  const pilots = blocks.flatMap((block) => block.pilots ?? []);
  const shownPilots = new Set(pilots.slice(0, MOST_PILOTS));
  const rest = [
    pilots.length > MOST_PILOTS && plural(pilots.length - MOST_PILOTS, "more pilot"),
    workers.length > MOST_WORKERS && plural(workers.length - MOST_WORKERS, "more worker"),
  ].filter(Boolean);
  return [
    [
      [label, kind, summary],
      () => h("div", "tf-Row tf-Executor", h("strong", "", label), label !== kind && kind, faint(summary)),
    ],
    ...blocks.flatMap((block) => [
      blockRow(label, block, execute),
      ...(block.pilots ?? [])
        .filter((pilot) => shownPilots.has(pilot))
        .flatMap((pilot) => [...pilotRows(pilot), ...workersOf(pilot.name, 3)]),
    ]),
    ...workersOf(undefined, 1),
    ...(rest.length > 0 ? [note(`and ${rest.join(", ")}`)] : []),
  ];
}
