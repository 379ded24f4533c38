import { type RunView, sumOf, totalCounts } from "../../src/views/model";
import { button, h } from "../dom";
import { readRunView } from "./payloads";
import { type IRunState, RunQuery } from "./run-query";
import { TablePane } from "./table-pane";
import { TimelinePane } from "./timeline-pane";

/** With more tasks than this, the buttons are always in sight. */
const MOST_WITHOUT_TABS = 16;

interface IPane {
  readonly node: HTMLElement;
  show(run: IRunState, width: number, selected: number | undefined): void;
  stop(): void;
}

export interface IPanesListener {
  /** A task was clicked in `pane`. */
  choose(task: number, pane: HTMLElement): void;
  changed(): void;
}

/** The timeline and the table under a run's graph. Each is made, and asks the kernel, only once it is opened. */
export class TimePanes {
  /** Holds the buttons of a small run, among the tools of its header. */
  readonly tools = h("span", "tf-Tools");
  private readonly _tabs = h("div", "tf-Tabs");
  readonly node = h("div", "tf-Panes", this._tabs);
  private readonly _slots = [
    this._slot("Timeline", "Show when each task ran, and the critical path", TimelinePane),
    this._slot("Tasks", "List, sort and search all the tasks", TablePane),
  ];
  private _fetched?: RunView;
  private readonly _taskQuery = new RunQuery<RunView | null>({
    read: ({ view }) => view && readRunView(view),
    fromSaved: () => null,
    show: (view) => {
      // With no answer, only what can no longer change is kept.
      if (view || this._fetched?.at !== undefined) this._fetched = view ?? undefined;
      this._listener.changed();
    },
  });

  constructor(private readonly _listener: IPanesListener) {
    this.node.dataset.lmSuppressShortcuts = "true";
  }

  show(run: IRunState, width: number, selected: number | undefined): void {
    // A picture from graph() has no id, and is of no one run.
    const size = run.view.id ? sumOf(totalCounts(run.view.groups)) : 0;
    const home = size > MOST_WITHOUT_TABS ? this._tabs : this.tools;
    this.tools.hidden = size < 2 || home !== this.tools;
    for (const { opener, pane } of this._slots) {
      if (opener.parentElement !== home) home.append(opener);
      if (pane && !pane.node.hidden) pane.show(run, width, selected);
    }
  }

  /** A view that holds this task: the run's own or, once the kernel has sent it, one of the task alone. */
  viewWith(run: IRunState, task: number | undefined): RunView | undefined {
    const holds = (view?: RunView): boolean => view?.tasks.some(({ id }) => id === task) ?? false;
    if (task === undefined || !run.view.id || holds(run.view)) {
      this._taskQuery.stop();
      // A running task leaves the view's sample when it ends, and its details must not blink.
      return (this._fetched = run.view);
    }
    this._taskQuery.want(run, { method: "task", run: run.view.id, task });
    return holds(this._fetched) ? this._fetched : undefined;
  }

  get awaitsTask(): boolean {
    return this._taskQuery.isPending;
  }

  dispose(): void {
    this._taskQuery.stop();
    for (const { pane } of this._slots) pane?.stop();
  }

  private _slot(label: string, title: string, Pane: new (choose: (task: number) => void) => IPane) {
    const holder = this.node.appendChild(h("div"));
    const toggle = (): void => {
      const isOpen = slot.pane?.node.hidden ?? true;
      const pane: IPane = (slot.pane ??= new Pane((task) => this._listener.choose(task, pane.node)));
      holder.prepend(pane.node);
      pane.node.hidden = !isOpen;
      if (!isOpen) pane.stop();
      slot.opener.setAttribute("aria-pressed", String(isOpen));
      this._listener.changed();
    };
    const slot: { opener: HTMLButtonElement; pane?: IPane } = { opener: button(label, title, toggle) };
    slot.opener.setAttribute("aria-pressed", "false");
    return slot;
  }
}
