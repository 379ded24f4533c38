import { Widget } from "@lumino/widgets";
import { formatBytes, formatCount, formatDuration, plural } from "../src/model/format";
import type { KernelStatus, RunSummary } from "../src/model/kernel-status";
import { describeCounts, STATUS_WORDS, STATUSES, sumOf, UNDER_WAY } from "../src/model/run-view";
import { COMMANDS } from "./commands";
import { button, h, redraw } from "./dom";
import type { LabHost } from "./lab-host";
import { progressBar, statusMark } from "./summaries";

type Execute = (command: string, args?: Record<string, string>) => void;

const row = (...children: (Node | string)[]): HTMLElement => h("div", "tf-Row", ...children);
const faint = (text: string): HTMLElement => h("span", "tf-Summary", text);
const MOST_WORKERS = 32;

/** Tasks, executors, the cache and past runs of the active notebook's kernel. */
export class SidePanel extends Widget {
  private readonly _title = h("div", "tf-PanelTitle");
  private readonly _empty = h("p", "tf-Summary");
  private readonly _bodies = { Tasks: h("div"), Executors: h("div"), Cache: h("div"), Runs: h("div") };
  private readonly _sections = h("div");

  constructor(
    private readonly _host: LabHost,
    private readonly _execute: Execute,
  ) {
    super();
    this.id = "tslab-flow-panel";
    this.addClass("tf-Panel");
    for (const [name, body] of Object.entries(this._bodies)) {
      const section = h("section", "", h("h2", "", name), body);
      section.setAttribute("aria-label", name);
      this._sections.append(section);
    }
    this.node.append(this._title, this._empty, this._sections);
    _host.activeChanged.connect(() => this.isVisible && this._draw(), this);
  }

  protected override onAfterShow(): void {
    this._draw();
  }

  private _draw(): void {
    const notebook = this._host.activeNotebook;
    const status = this._host.activeLink?.status;
    this._title.textContent = notebook?.title.label ?? "tslab-flow";
    this._empty.textContent = notebook
      ? "This notebook's kernel has not imported tslab-flow."
      : "Open a notebook to see its tasks.";
    this._empty.hidden = status !== undefined;
    this._sections.hidden = !status;
    if (!status) return;
    const { Tasks, Executors, Cache, Runs } = this._bodies;
    redraw(Tasks, status.counts, () => this._tasks(status));
    redraw(Executors, status.executors, () => status.executors.flatMap(executorRows));
    redraw(Cache, status.cache, () => [this._cache(status)]);
    redraw(Runs, status.runs, () =>
      status.runs.length > 0 ? status.runs.map((run) => this._run(run)) : [row(faint("None yet"))],
    );
  }

  private _command(label: string, title: string, command: string, isEnabled: boolean): HTMLButtonElement {
    return Object.assign(
      button(label, title, () => this._execute(command)),
      { disabled: !isEnabled },
    );
  }

  private _tasks({ counts }: KernelStatus): HTMLElement[] {
    if (sumOf(counts) === 0) return [row(faint("None yet"))];
    return [
      row(progressBar(counts, false, "All tasks")),
      ...STATUSES.filter((status) => counts[status]).map((status) =>
        row(statusMark(status), STATUS_WORDS[status], faint(formatCount(counts[status]!))),
      ),
      row(
        this._command(
          "Cancel all",
          "Stop every task under way",
          COMMANDS.cancelAll,
          sumOf(counts, UNDER_WAY) > 0,
        ),
        this._command(
          "Retry failed",
          "Run failed and skipped tasks again",
          COMMANDS.retryFailed,
          (counts.failed ?? 0) > 0,
        ),
      ),
    ];
  }

  private _cache({ cache }: KernelStatus): HTMLElement {
    if ("error" in cache) return h("div", "tf-Notice", cache.error);
    const clear = this._command(
      "Clear",
      "Remove every cached result",
      COMMANDS.clearCache,
      cache.entries > 0,
    );
    return row(
      `${plural(cache.entries, "result")}, ${formatBytes(cache.bytes)}`,
      h("span", "tf-Tools", clear),
    );
  }

  private _run({ id, label, startedAt, endedAt, counts, isUnderWay }: RunSummary): HTMLElement {
    const started = new Date(startedAt);
    const when =
      started.toDateString() === new Date().toDateString()
        ? started.toLocaleTimeString()
        : started.toLocaleDateString();
    const element = button("", "Show this run's graph", () =>
      this._execute(COMMANDS.openRun, { run: id, label: `${label}, ${when}` }),
    );
    element.className = "tf-PastRun";
    element.append(
      row(h("strong", "", label), faint(when)),
      row(
        h("span", "", describeCounts(counts, !isUnderWay)),
        faint(isUnderWay ? "under way" : formatDuration(endedAt - startedAt)),
      ),
    );
    return element;
  }
}

function executorRows({ label, kind, workers, blocks }: KernelStatus["executors"][number]): HTMLElement[] {
  const busy = workers.filter(({ state }) => state === "busy").length;
  const inner = (element: HTMLElement): HTMLElement => (element.classList.add("tf-mod-inner"), element);
  const load =
    workers.length > 0
      ? `${busy} of ${workers.length} busy`
      : kind === "inline"
        ? "in the kernel"
        : "no workers";
  return [
    row(h("strong", "", label), label === kind ? "" : kind, faint(load)),
    ...blocks.flatMap(({ id, state, reason }) => [
      inner(row(h("span", "", `block ${id}`), faint(state))),
      ...(reason ? [inner(h("div", "tf-Row tf-Reason", reason))] : []),
    ]),
    ...workers
      .slice(0, MOST_WORKERS)
      .map(({ name, state, task }) =>
        inner(
          row(
            statusMark(task ? "running" : "deferred"),
            name,
            faint(task ? `${task.name} #${task.id}` : state),
          ),
        ),
      ),
    ...(workers.length > MOST_WORKERS
      ? [inner(row(faint(`and ${workers.length - MOST_WORKERS} more`)))]
      : []),
  ];
}
