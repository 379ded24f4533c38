import type { RunView } from "../src/model/run-view";
import type { Diagram, DiagramNode } from "../src/views/diagram";
import { layoutDot } from "../src/views/dot";
import { backdropSvg, drawNode, graphSvg, type Look, positionOf } from "../src/views/graph-svg";
import type { Layout } from "../src/views/layout";
import { h, svgElement } from "./dom";
import { layOut } from "./layout-client";
import { Viewport } from "./viewport";

export interface Scene {
  view: RunView;
  diagram: Diagram;
  look: Look;
  selected: string | undefined;
  maxHeight: number;
}

const ZOOM_KEYS: Record<string, number> = { "+": 1.25, "=": 1.25, "-": 0.8 };
const STEP_KEYS: Record<string, number> = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

/** The drawing of a graph. It is laid out again only when its shape changes; otherwise nodes are changed in place. */
export class GraphCanvas {
  readonly node = h("div", "tf-Canvas");
  readonly viewport: Viewport;
  private readonly _backdrop = svgElement("g");
  private readonly _layer = svgElement("g");
  private readonly _notice = h("div", "tf-Notice");
  private readonly _drawn = new Map<string, { element: SVGGElement; content: string; node: DiagramNode }>();
  private _scene?: Scene;
  private _laidOut?: { dot: string; layout: Layout };
  private _isLayingOut = false;

  constructor(private readonly _onActivate: (node: DiagramNode | undefined) => void) {
    const [frame, drawing] = [svgElement("svg"), svgElement("g")];
    frame.setAttribute("role", "group");
    frame.setAttribute("aria-label", "Task graph. Arrow keys move between nodes, and Enter opens one.");
    drawing.append(this._backdrop, this._layer);
    frame.append(drawing);
    this.node.append(frame, this._notice);
    this.node.dataset.lmSuppressShortcuts = "true";
    this.viewport = new Viewport(frame, drawing);
    frame.addEventListener("click", ({ target }) => {
      const node = this._nodeAt(target);
      if (node) this._onActivate(node);
    });
    frame.addEventListener("keydown", (event) => this._onKey(event));
  }

  show(scene: Scene): void {
    this._scene = scene;
    const dot = layoutDot(scene.diagram);
    if (dot !== this._laidOut?.dot) void this._layOut(dot);
    this._paint(scene);
  }

  /** A picture that stands alone. */
  async toSvg(): Promise<string> {
    const { view, diagram, look } = this._scene!;
    return graphSvg(view, diagram, await layOut(layoutDot(diagram)), look);
  }

  /** One layout at a time: a graph that grows quickly skips the shapes in between. */
  private async _layOut(dot: string): Promise<void> {
    if (this._isLayingOut) return;
    this._isLayingOut = true;
    const scene = this._scene!;
    try {
      const layout = await layOut(dot);
      this._laidOut = { dot, layout };
      this._notice.textContent = "";
      this._backdrop.innerHTML = backdropSvg(scene.diagram, layout);
      this._place(scene.diagram, layout);
      this._paint(scene);
    } catch (error) {
      this._notice.textContent = `The graph could not be laid out: ${(error as Error).message}`;
      return;
    } finally {
      this._isLayingOut = false;
    }
    if (this._scene !== scene) this.show(this._scene!);
  }

  private _place({ nodes }: Diagram, layout: Layout): void {
    const ids = new Set(nodes.map(({ id }) => id));
    for (const [id, { element }] of this._drawn) {
      if (!ids.has(id) && this._drawn.delete(id)) element.remove();
    }
    for (const node of nodes) {
      let element = this._drawn.get(node.id)?.element;
      if (!element) {
        element = this._layer.appendChild(svgElement("g"));
        element.dataset.node = node.id;
        if (node.kind !== "file") element.setAttribute("role", "button");
        if (node.kind !== "file") element.tabIndex = -1;
        this._drawn.set(node.id, { element, content: "", node });
      }
      element.setAttribute("transform", positionOf(node, layout));
    }
    // The graph is one stop for Tab.
    if (!this._layer.querySelector('[tabindex="0"]'))
      this._layer.querySelector("[tabindex]")?.setAttribute("tabindex", "0");
  }

  private _paint({ view, diagram, look, selected, maxHeight }: Scene): void {
    if (this._laidOut)
      this.viewport.resize(this._laidOut.layout.width, this._laidOut.layout.height, maxHeight);
    for (const node of diagram.nodes) {
      const drawn = this._drawn.get(node.id);
      if (!drawn) continue;
      const { attributes, content } = drawNode(node, view, look);
      for (const [name, value] of Object.entries({
        ...attributes,
        "aria-current": String(node.id === selected),
      })) {
        if (drawn.element.getAttribute(name) !== value) drawn.element.setAttribute(name, value);
      }
      if (content !== drawn.content) drawn.element.innerHTML = content;
      Object.assign(drawn, { content, node });
    }
    for (const edge of this._backdrop.querySelectorAll<SVGGElement>(".tf-Edge")) {
      edge.classList.toggle(
        "tf-mod-near",
        selected !== undefined && (edge.dataset.from === selected || edge.dataset.to === selected),
      );
    }
  }

  private _nodeAt(target: EventTarget | null): DiagramNode | undefined {
    return this._drawn.get((target as Element).closest<SVGGElement>("[data-node]")?.dataset.node ?? "")?.node;
  }

  private _onKey(event: KeyboardEvent): void {
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || event.key === "Tab") return;
    if (key in STEP_KEYS) {
      const stops = [...this._layer.querySelectorAll<SVGGElement>("[tabindex]")];
      const next = stops.at((stops.indexOf(target as SVGGElement) + STEP_KEYS[key]) % stops.length)!;
      for (const stop of stops) stop.tabIndex = stop === next ? 0 : -1;
      this.viewport.reveal(next);
      next.focus({ preventScroll: true });
    } else if (key in ZOOM_KEYS) this.viewport.zoom(ZOOM_KEYS[key]);
    else if (key === "0") this.viewport.fit();
    else if (key === "Enter" || key === " ") this._onActivate(this._nodeAt(target));
    else if (key === "Escape") this._onActivate(undefined);
    else return;
    event.preventDefault();
    event.stopPropagation();
  }
}
