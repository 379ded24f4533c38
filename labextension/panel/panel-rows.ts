import { h } from "../dom";

/** A row, with all that it depends on. */
export type Row = [state: unknown, make: () => HTMLElement];

export type Execute = (command: string, args?: Record<string, string>) => void;

export const line = (...children: (Node | string | false | undefined)[]): HTMLElement =>
  h("div", "tf-Row", ...children);

export const faint = (text: string): HTMLElement => h("span", "tf-Summary", text);

export const note = (text: string): Row => [text, () => line(faint(text))];

/** Text that is cut short if need be, and whole when pointed at. */
export const clipped = (text: string, className = ""): HTMLElement =>
  Object.assign(h("span", `tf-Clipped ${className}`.trim(), text), { title: text });

const states = new WeakMap<Element, string>();

/** Makes only the rows that have changed, so that a click or the focus survives the figures that change around it. */
export function drawRows(parent: HTMLElement, rows: Row[]): void {
  const old = new Map([...parent.children].map((child) => [states.get(child), child]));
  const wanted = rows.map(([state, make]) => {
    const key = JSON.stringify(state);
    const element = old.get(key) ?? make();
    old.delete(key);
    states.set(element, key);
    return element;
  });
  const kept = new Set(wanted);
  const focused = [...parent.querySelectorAll("button")].indexOf(document.activeElement as HTMLButtonElement);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  wanted.forEach(
    (element, at) =>
      parent.children[at] === element || parent.insertBefore(element, parent.children[at] ?? null),
  );
  if (!parent.contains(document.activeElement))
    parent.querySelectorAll("button")[focused]?.focus({ preventScroll: true });
}
