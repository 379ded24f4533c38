type Child = Node | string | false | undefined;

/** An element whose string children are text, never markup. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className = "",
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(
    ...children.filter((child): child is Node | string => child !== false && child !== undefined),
  );
  return element;
}

/** A text in which backticks mark code. */
export function withCode(text: string): Child[] {
  return text.split("`").map((part, at) => (at % 2 ? h("code", "", part) : part));
}

export function button(label: string, title: string, onClick: () => void): HTMLButtonElement {
  const element = h("button", "tf-Button", label);
  element.type = "button";
  element.title = title;
  element.addEventListener("click", onClick);
  return element;
}

export function svgElement<Tag extends keyof SVGElementTagNameMap>(tag: Tag): SVGElementTagNameMap[Tag] {
  return document.createElementNS("http://www.w3.org/2000/svg", tag);
}

/** An icon or a bar from markup that `src/views` made, in which all text is escaped. */
export function picture(markup: string, width: number, height: number): SVGSVGElement {
  const svg = svgElement("svg");
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.setAttribute("width", String(width));
  svg.setAttribute("height", String(height));
  svg.setAttribute("aria-hidden", "true");
  svg.innerHTML = markup;
  return svg;
}

const drawn = new WeakMap<Element, string>();

/** Replaces an element's children only if `state` differs from last time, so that focus and selection survive updates. */
export function redraw(parent: HTMLElement, state: unknown, children: () => Child[]): void {
  const key = JSON.stringify(state) ?? "";
  if (drawn.get(parent) === key) return;
  drawn.set(parent, key);
  const focused = [...parent.querySelectorAll("button")].indexOf(document.activeElement as HTMLButtonElement);
  parent.replaceChildren(...h("div", "", ...children()).childNodes);
  parent.querySelectorAll("button")[focused]?.focus();
}

export function download(name: string, type: string, ...parts: string[]): void {
  const link = h("a");
  link.href = URL.createObjectURL(new Blob(parts, { type }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10_000);
}
