import { Widget } from "@lumino/widgets";
import { formatBytes, formatCount, plural } from "../../src/views/format";
import {
  type KernelStatus,
  MOST_CACHED_APPS,
  type RunSummary,
  STATUS_WORDS,
  STATUSES,
  sumOf,
  UNDER_WAY,
} from "../../src/views/model";
import { COMMANDS } from "../commands";
import { button, h } from "../dom";
import type { LabHost } from "../lab-host";
import { progressBar, statusMark } from "../outputs/summaries";
import { executorRows, keptRows, kernelRows } from "./panel-executors";
import { clipped, drawRows, type Execute, faint, line, note, type Row } from "./panel-rows";
import { runRows } from "./panel-runs";

const MOST_RUNS_AT_FIRST = 20;
const SECTIONS = ["Tasks", "Executors", "Large values", "Cache", "Runs"] as const;

/** Tasks, executors, large values, the cache and past runs of the active notebook's kernel. */
export class SidePanel extends Widget {
  private readonly _title = h("div", "tf-PanelTitle");
  private readonly _empty = h("p", "tf-Summary");
  private readonly _bodies = new Map(SECTIONS.map((name) => [name, h("div")]));
  private readonly _sections = h("div");
  private readonly _othersTitle = h("summary");
  private readonly _otherRuns = h("div");
  private readonly _showsAll = new Set<boolean>();
  private readonly _others = h("details", "tf-OtherRuns", this._othersTitle, this._otherRuns);

  constructor(
    private readonly _host: LabHost,
    private readonly _execute: Execute,
  ) {
    super();
    this.id = "tslab-flow-panel";
    this.addClass("tf-Panel");
    for (const [name, body] of this._bodies) {
      const section = h("section", "", h("h2", "", name), body, name === "Runs" && this._others);
      section.setAttribute("aria-label", name);
      this._sections.append(section);
    }
    this.node.append(this._title, this._empty, this._sections);
    _host.activeChanged.connect(() => this.isVisible && this._draw(), this);
  }

  protected override onAfterShow(): void {
    this._host.watch(true);
    this._draw();
  }

  protected override onAfterAttach(): void {
    if (this.isVisible) this.onAfterShow();
  }

  protected override onAfterHide(): void {
    this._host.watch(false);
  }

  protected override onAfterDetach(): void {
    this._host.watch(false);
  }

  private _draw(): void {
    const notebook = this._host.activeNotebook;
    const link = this._host.activeLink;
    const status = link?.status;
    this._title.textContent = notebook?.title.label ?? "tslab-flow";
    this._empty.textContent = !notebook
      ? "Open a notebook to see its tasks."
      : link
        ? "Waiting for the kernel…"
        : "This notebook's kernel has not imported tslab-flow.";
    this._empty.hidden = status !== undefined;
    this._sections.hidden = !status;
    if (!status) return;
    const { executors, runs, otherRuns = [] } = status;
    const rows: Record<(typeof SECTIONS)[number], Row[]> = {
      Tasks: this._tasks(status),
      Executors: [
        ...kernelRows(status),
        ...executors.flatMap((each) => executorRows(each, this._execute)),
        ...keptRows(status),
      ],
      "Large values": valueRows(status),
      Cache: this._cache(status),
      Runs: runs.length > 0 ? this._runs(runs, true) : [note("None yet")],
    };
    for (const [name, body] of this._bodies) {
      drawRows(body, rows[name]);
      body.parentElement!.hidden = rows[name].length === 0;
    }
    const live = otherRuns.filter(({ isUnderWay }) => isUnderWay).length;
    this._others.hidden = otherRuns.length === 0;
    this._othersTitle.textContent = `Others in this folder${live ? ` (${live} under way)` : ""}`;
    drawRows(this._otherRuns, this._runs(otherRuns, false));
  }

  private _runs(runs: RunSummary[], isOwn: boolean): Row[] {
    const shown = this._showsAll.has(isOwn) ? runs : runs.slice(0, MOST_RUNS_AT_FIRST);
    const more = (): HTMLElement =>
      line(
        button(
          `Show all ${formatCount(runs.length)}`,
          "List every run that the history has",
          () => (this._showsAll.add(isOwn), this._draw()),
        ),
      );
    return [
      ...shown.flatMap((run) => runRows(run, isOwn, this._execute)),
      ...(shown.length < runs.length ? [[runs.length, more] satisfies Row] : []),
    ];
  }

  private _command(label: string, title: string, command: string, isEnabled: boolean): HTMLButtonElement {
    return Object.assign(
      button(label, title, () => this._execute(command)),
      { disabled: !isEnabled },
    );
  }

  private _tasks({ counts }: KernelStatus): Row[] {
    if (sumOf(counts) === 0) return [note("None yet")];
    const [isBusy, hasFailed] = [sumOf(counts, UNDER_WAY) > 0, (counts.failed ?? 0) > 0];
    const buttons = (): HTMLElement =>
      line(
        this._command("Cancel all", "Stop every task under way", COMMANDS.cancelAll, isBusy),
        this._command(
          "Retry all failed",
          "Run failed and skipped tasks again",
          COMMANDS.retryFailed,
          hasFailed,
        ),
      );
    return [
      [counts, () => line(progressBar(counts, false, "All tasks"))],
      ...STATUSES.filter((status) => counts[status]).map((status): Row => [
        [status, counts[status]],
        () => line(statusMark(status), STATUS_WORDS[status], faint(formatCount(counts[status]!))),
      ]),
      [[isBusy, hasFailed], buttons],
    ];
  }

  private _cache({ cache }: KernelStatus): Row[] {
    if ("error" in cache) return [[cache, () => h("div", "tf-Notice", cache.error)]];
    const { entries, bytes, apps = [], isTooLarge } = cache;
    const total = (): HTMLElement =>
      line(
        `${plural(entries, "result")}, ${formatBytes(bytes)}`,
        h(
          "span",
          "tf-Tools",
          this._command("Clear", "Remove every cached result", COMMANDS.clearCache, entries > 0),
        ),
      );
    const ofApp = (app: (typeof apps)[number]): HTMLElement => {
      const clear = button("×", `Remove the cached results of ${app.name}`, () =>
        this._execute(COMMANDS.clearCache, { app: app.name }),
      );
      clear.setAttribute("aria-label", `Clear ${app.name}`);
      const size = faint(`${formatCount(app.entries)} · ${formatBytes(app.bytes)}`);
      return h("div", "tf-Row tf-mod-inner tf-CachedApp", clipped(app.name), size, clear);
    };
    const list = (): HTMLElement =>
      line(this._command("List by app", "This holds up the kernel for a moment", COMMANDS.listApps, true));
    const others = cache.apps ? apps.reduce((rest, app) => rest - app.entries, entries) : 0;
    return [
      [[entries, bytes], total],
      ...apps.map((app): Row => [app, () => ofApp(app)]),
      ...(others > 0 && apps.length === MOST_CACHED_APPS
        ? [note(`and ${formatCount(others)} of other apps`)]
        : []),
      ...(isTooLarge ? [["list", list] satisfies Row] : []),
    ];
  }
}

function valueRows({ values, executors }: KernelStatus): Row[] {
  if (!values) return [];
  const { inMemory, limit, onDisk } = values;
  const pilots = executors.flatMap(({ blocks }) => blocks.flatMap((block) => block.pilots ?? []));
  const onPilots = pilots.reduce((sum, { heldBytes }) => sum + heldBytes, 0);
  if (inMemory + onDisk + onPilots === 0) return [note("None held")];
  const row = (name: string, text: string, title: string): Row => [
    [name, text],
    () => Object.assign(line(h("span", "", name), faint(text)), { title }),
  ];
  return [
    row(
      "in memory",
      `${formatBytes(inMemory)} of ${formatBytes(limit)}`,
      "configure({ memory }) sets the limit",
    ),
    row("on disk", formatBytes(onDisk), "Spilled past the limit, or shared with the cache"),
    ...(onPilots > 0 ? [row("on pilots", formatBytes(onPilots), "Kept on the nodes of a cluster")] : []),
  ];
}
