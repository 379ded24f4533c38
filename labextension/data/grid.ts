// What the table of a run's tasks and the table of a value share.
import { formatCount } from "../../src/views/format";
import { button, h } from "../dom";

export interface IGridListener {
  search(text: string): void;
  /** By a number of pages. */
  turn(pages: number): void;
}

export function searchBox(
  placeholder: string,
  label: string,
  onInput: (text: string) => void,
): HTMLInputElement {
  const input = Object.assign(h("input", "tf-Search"), { type: "search", placeholder });
  input.setAttribute("aria-label", label);
  input.addEventListener("input", () => onInput(input.value));
  return input;
}

/** Says which part of a list is shown, between buttons that turn to the next. */
export class Pager {
  readonly label = h("span", "tf-Summary tf-Range");
  readonly node: HTMLElement;
  private readonly _buttons: HTMLButtonElement[];

  constructor(what: string, turn: (pages: number) => void) {
    this._buttons = [
      button("‹", `Previous ${what}`, () => turn(-1)),
      button("›", `Next ${what}`, () => turn(1)),
    ];
    for (const each of this._buttons) each.setAttribute("aria-label", each.title);
    this.node = h("span", "tf-Tools", this.label, ...this._buttons);
  }

  /** `all` names the whole: `12 rows`. */
  show(offset: number, shown: number, count: number, all: string): void {
    const [previous, next] = this._buttons;
    previous.hidden = next.hidden = shown === count;
    previous.disabled = offset === 0;
    next.disabled = offset + shown >= count;
    this.label.textContent =
      shown === count ? all : `${formatCount(offset + 1)}–${formatCount(offset + shown)} of ${all}`;
  }
}

export function markSorted(heading: Element, isSorted: boolean, isDescending = false): void {
  heading.setAttribute("aria-sort", !isSorted ? "none" : isDescending ? "descending" : "ascending");
}

/** A table under a note, a search box and a pager. */
export class Grid {
  readonly note = h("div", "tf-Partial");
  readonly head = h("thead");
  readonly body = h("tbody");
  readonly search: HTMLInputElement;
  readonly pager: Pager;
  readonly header: HTMLElement;
  readonly node: HTMLElement;

  constructor(className: string, placeholder: string, label: string, listener: IGridListener) {
    this.search = searchBox(placeholder, label, listener.search);
    this.pager = new Pager("page", listener.turn);
    this.header = h("div", "tf-Header", this.search, this.pager.node);
    this.node = h(
      "div",
      `tf-Table ${className}`,
      this.note,
      this.header,
      h("div", "tf-Scroller", h("table", "", this.head, this.body)),
    );
    this.node.dataset.lmSuppressShortcuts = "true";
  }
}
