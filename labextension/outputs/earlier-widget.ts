import { Widget } from "@lumino/widgets";
import { describeEarlier, type EarlierTasks, listEarlier, sumOf, UNDER_WAY } from "../../src/views/model";
import { button, h } from "../dom";
import type { LabHost } from "../lab-host";

/** The tasks that earlier runs of a cell have left, and the button that cancels them. */
export class EarlierWidget extends Widget {
  private readonly _summary = h("span", "");
  private readonly _calls = h("div", "tf-Summary");
  private readonly _cancel = button(
    "Cancel them",
    "Stop the tasks that earlier runs of this cell have left",
    () => this._host.cancelEarlier(this._tasks!.session, this._tasks!.cellId),
  );
  private _tasks?: EarlierTasks;

  constructor(private readonly _host: LabHost) {
    super();
    this.addClass("tf-Earlier");
    this.node.dataset.lmSuppressShortcuts = "true";
    this.node.append(h("div", "tf-Header", this._summary, this._cancel), this._calls);
    _host.changed.connect(() => this._tasks && this.setTasks(this._tasks), this);
  }

  setTasks(tasks: EarlierTasks): void {
    this._tasks = tasks;
    const isOver = !this._host.kernelOf(tasks.session);
    const isUnderWay = !isOver && sumOf(tasks.counts, UNDER_WAY) > 0;
    this._summary.textContent = describeEarlier(tasks, isOver);
    this._calls.textContent = listEarlier(tasks);
    this._cancel.hidden = !isUnderWay;
    this.toggleClass("tf-mod-underWay", isUnderWay);
  }
}
