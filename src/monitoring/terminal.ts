import { WriteStream } from "node:tty";
import { currentEngine, onEveryEngine } from "../api";
import type { Engine, Failure, FailureGroup, RunLog, Task } from "../engine";
import { jobLine, progressLines } from "../views";
import { isSettled, summaryOf, tracebackText } from "../views/model";
import type { Shown } from "../workers";
import { LinePrefixer } from "./line-prefixer";

const REDRAW_MS = 100;
const SUMMARY_MS = 2000;
/** After this many tasks, the plain log gives a summary now and then instead of a line for each. */
const MOST_JOB_LINES = 200;
const MOST_TRACEBACKS = 10;

type Redraw = ((text: string) => void) & { clear(): void; done(): void };

/** Shows progress on standard error: bars on a terminal, plain lines elsewhere. */
class Progress {
  private run?: RunLog;
  private timer?: NodeJS.Timeout;
  private redraw?: Redraw;
  private lines = 0;

  constructor(private readonly isTerminal: boolean) {}

  note(run: RunLog, task?: Task): void {
    if (run !== this.run) this.finish();
    this.run = run;
    if (!this.isTerminal && task && isSettled(task.info.state) && this.lines++ < MOST_JOB_LINES)
      process.stderr.write(`${jobLine(task.info)}\n`);
    if (!this.isTerminal && this.lines <= MOST_JOB_LINES) return;
    this.timer ??= setTimeout(() => this.draw(), this.isTerminal ? REDRAW_MS : SUMMARY_MS).unref();
  }

  /** Takes the bars away while something else is written, so that neither overwrites the other. */
  makeWay(): void {
    if (!this.redraw || !this.run) return;
    this.redraw.clear();
    this.note(this.run);
  }

  finish(): void {
    if (!this.run) return;
    this.draw();
    this.redraw?.done();
    this.run = undefined;
    this.lines = 0;
  }

  private draw(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const view = this.run!.model.view();
    if (!this.isTerminal) return void process.stderr.write(`${summaryOf(view)}\n`);
    this.redraw ??= this.openRedraw();
    this.redraw([...progressLines(view.groups), summaryOf(view)].join("\n"));
  }

  private openRedraw(): Redraw {
    const { createLogUpdate } = require("log-update") as {
      createLogUpdate(stream: object, options: object): Redraw;
    };
    const write = process.stderr.write.bind(process.stderr);
    for (const stream of [process.stdout, process.stderr].filter(({ isTTY }) => isTTY)) {
      const original = stream.write.bind(stream) as (...args: unknown[]) => boolean;
      stream.write = (...args: unknown[]): boolean => (this.makeWay(), original(...args));
    }
    // Some terminals give their size as 0.
    const size = {
      columns: { get: () => process.stderr.columns || 80 },
      rows: { get: () => process.stderr.rows || 24 },
    };
    return createLogUpdate(Object.defineProperties({ write, isTTY: true }, size), { showCursor: true });
  }
}

/** Prints the failures that nobody awaited. Returns whether there were any. */
export function printUnseenFailures({ runs }: Engine, failures: Failure[]): boolean {
  const groups = new Map<FailureGroup, Failure>();
  for (const failure of failures) {
    const group = runs.of(failure.task).groupOf(failure);
    if (!groups.has(group)) groups.set(group, failure);
  }
  for (const [group, failure] of [...groups].slice(0, MOST_TRACEBACKS)) {
    process.stderr.write(
      `A task failed, and nothing awaited it.\n${tracebackText(group.traceback(failure))}\n\n`,
    );
  }
  if (groups.size > MOST_TRACEBACKS)
    process.stderr.write(`… and ${groups.size - MOST_TRACEBACKS} more kinds of failure.\n`);
  return groups.size > 0;
}

/** A display where there is no notebook: its text, or else what it was. */
function textOf({ json }: Shown): string {
  const [[type, content]] = Object.entries(JSON.parse(json) as object);
  return /^text\/(plain|markdown|latex)$/.test(type)
    ? String(content).trimEnd()
    : `[${type}, which only a notebook can show]`;
}

/** How a script, or a kernel that could not be extended, hears of its tasks. */
export function useTerminal(): void {
  const prefixers = { stdout: new LinePrefixer(), stderr: new LinePrefixer() };
  let progress: Progress | undefined;
  onEveryEngine(({ events, runs, settings }) => {
    events.printed.subscribe(({ source, stream, text }) =>
      process[stream].write(prefixers[stream].mark(source, text)),
    );
    events.displayed.subscribe(({ source, shown }) =>
      process.stdout.write(prefixers.stdout.mark(source, `${textOf(shown)}\n`)),
    );
    runs.changed.subscribe((run, task) => {
      if (settings.system.display !== "progress") return;
      (progress ??= new Progress(process.stderr instanceof WriteStream)).note(run, task);
    });
    events.closing.subscribe(() => progress?.finish());
  });
  process.on("exit", () => {
    progress?.finish();
    const engine = currentEngine();
    // Only now is it certain that no code will ask for them.
    if (printUnseenFailures(engine, [...engine.failures.unseen])) process.exitCode ||= 1;
  });
}
