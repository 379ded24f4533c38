import type { DiagramNode, Drawing } from "../../src/views";
import { svgElement } from "../dom";

const drawn = new WeakMap<Element, { content: string; node: DiagramNode }>();

export function nodeElement({ id, kind }: DiagramNode): SVGGElement {
  const element = svgElement("g");
  element.dataset.node = id;
  if (kind !== "file") {
    element.setAttribute("role", "button");
    element.tabIndex = -1;
  }
  return element;
}

/** Changes only what differs, so that focus, hover and animations survive an update. */
export function paintNode(element: SVGGElement, node: DiagramNode, { attributes, content }: Drawing): void {
  for (const [name, value] of Object.entries(attributes))
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  if (content !== drawn.get(element)?.content) element.innerHTML = content;
  drawn.set(element, { content, node });
}

export function nodeAt(target: EventTarget | null): DiagramNode | undefined {
  const element = (target as Element).closest("[data-node]");
  return element ? drawn.get(element)?.node : undefined;
}

/** Gives a parent one child for each id, in order. Those that it has already are kept, and moved only if they must be. */
export function keepChildren<Child extends HTMLElement | SVGElement>(
  parent: Element,
  ids: string[],
  make: (position: number) => Child,
): Child[] {
  const wanted = new Set(ids);
  const known = new Map<string, Child>();
  for (const child of [...parent.children] as Child[]) {
    if (wanted.has(child.dataset.key!)) known.set(child.dataset.key!, child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  return ids.map((id, position) => {
    const child = known.get(id) ?? make(position);
    if (child.dataset.key !== id) child.dataset.key = id;
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
    return child;
  });
}
