import {
  arrange,
  type Arrangement,
  backdropSvg,
  type DiagramNode,
  type Drawing,
  drawNode,
  graphSvg,
  type NodeLook,
  PLAIN_ROOM,
  positionOf,
  remembering,
  type Room,
  type TaskList,
  taskLists,
  unfolded,
} from "../../src/views";
import type { RunView } from "../../src/views/model";
import { h, svgElement } from "../dom";
import { keepChildren, nodeAt, nodeElement, paintNode } from "./drawn-nodes";
import { layOut } from "./layout-client";
import { LEGIBLE_SCALE, Viewport } from "./viewport";

export interface Scene {
  view: RunView;
  look: NodeLook;
  room: Room;
  /** The ids of the task whose details are shown, and of the group whose tasks are. */
  selected: string | undefined;
  open: string | undefined;
  isUnfolded: boolean;
}

export interface ICanvasListener {
  /** With no node, what is open is to be closed. */
  activate(node: DiagramNode | undefined): void;
  /** `spare` is the width that is left for details beside the graph, or 0. */
  drawn(scene: Scene, arrangement: Arrangement, spare: number): void;
}

const ZOOM_KEYS: Record<string, number> = { "+": 1.25, "=": 1.25, "-": 0.8 };
const STEP_KEYS: Record<string, number> = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };
const LEAST_DETAILS_WIDTH = 360;
/** What a list's padding, scroll bar and distance from the details take. */
const LIST_MARGIN = 30;

/** The drawing of a graph, and the lists of tasks under it. While its shape stays the same, nodes are changed in place. */
export class GraphCanvas {
  readonly node = h("div", "tf-Canvas");
  readonly viewport: Viewport;
  private readonly _backdrop = svgElement("g");
  private readonly _layer = svgElement("g");
  private readonly _lists = h("div", "tf-TaskLists");
  private readonly _notice = h("div", "tf-Notice");
  private readonly _layOut = remembering(layOut);
  private _scene?: Scene;
  private _backdropMarkup = "";
  private _isDrawing = false;

  constructor(private readonly _listener: ICanvasListener) {
    const [frame, drawing] = [svgElement("svg"), svgElement("g")];
    this.node.setAttribute("role", "group");
    this.node.setAttribute("aria-label", "Task graph. Arrow keys move between nodes, and Enter opens one.");
    drawing.append(this._backdrop, this._layer);
    frame.append(drawing);
    const scroller = h("div", "tf-Frame", frame);
    this.node.append(scroller, this._lists, this._notice);
    this.node.dataset.lmSuppressShortcuts = "true";
    this.viewport = new Viewport(scroller, frame, drawing);
    this.node.addEventListener("click", ({ target }) => {
      const node = nodeAt(target);
      if (node) _listener.activate(node);
    });
    this.node.addEventListener("keydown", (event) => this._onKey(event));
  }

  show(scene: Scene): void {
    this._scene = scene;
    void this._draw();
  }

  /** A picture that stands alone. */
  async toSvg(): Promise<string> {
    const { view, look, isUnfolded } = this._scene!;
    return graphSvg(view, await (isUnfolded ? unfolded : arrange)(view, PLAIN_ROOM, this._layOut), look);
  }

  /** One at a time: a graph that grows quickly skips the shapes in between. */
  private async _draw(): Promise<void> {
    if (this._isDrawing) return;
    this._isDrawing = true;
    const scene = this._scene!;
    try {
      const room = { width: scene.room.width / LEGIBLE_SCALE, height: scene.room.height / LEGIBLE_SCALE };
      this._paint(scene, await (scene.isUnfolded ? unfolded : arrange)(scene.view, room, this._layOut));
      this._notice.textContent = "";
    } catch (error) {
      this._notice.textContent = `The graph could not be laid out: ${(error as Error).message}`;
    }
    this._isDrawing = false;
    if (this._scene !== scene) void this._draw();
  }

  private _paint(scene: Scene, arrangement: Arrangement): void {
    const { diagram, layout } = arrangement;
    const { room, look, selected, open } = scene;
    const backdrop = backdropSvg(layout);
    if (backdrop !== this._backdropMarkup) this._backdrop.innerHTML = this._backdropMarkup = backdrop;
    const ids = diagram.nodes.map(({ id }) => id);
    keepChildren(this._layer, ids, (at) => nodeElement(diagram.nodes[at])).forEach((element, at) => {
      const node = diagram.nodes[at];
      paintNode(element, node, this._drawingOf(node, scene, positionOf(node, layout)));
    });
    for (const edge of this._backdrop.querySelectorAll<SVGGElement>(".tf-Edge")) {
      const ends = [edge.dataset.from, edge.dataset.to];
      edge.classList.toggle("tf-mod-near", ends.includes(selected) || ends.includes(open));
    }
    this.viewport.resize(layout.width, layout.height, room.height);

    // The lists leave the room for details free, so that a task stays under the pointer that opens it.
    const free = room.width - Math.ceil(layout.width * LEGIBLE_SCALE);
    const spare =
      free < LEAST_DETAILS_WIDTH
        ? 0
        : Math.max(Math.min(room.width - layout.width, Math.round(room.width / 2)), LEAST_DETAILS_WIDTH);
    this._lists.style.maxWidth = `${room.width - spare}px`;
    this._paintLists(taskLists(diagram, look, room.width - spare - LIST_MARGIN, open), scene);
    // The graph is one stop for Tab.
    if (!this.node.querySelector('[data-node][tabindex="0"]'))
      this._layer.querySelector("[tabindex]")?.setAttribute("tabindex", "0");
    this._listener.drawn(scene, arrangement, spare);
  }

  private _paintLists(lists: TaskList[], scene: Scene): void {
    const ids = lists.map(({ id }) => id);
    const make = (): HTMLElement =>
      h("div", "tf-TaskList", h("div", "tf-ListTitle"), h("div", "tf-ListTasks"));
    keepChildren(this._lists, ids, make).forEach(({ children: [heading, tasks] }, position) => {
      const { title, nodes } = lists[position];
      if (heading.textContent !== title) heading.textContent = title;
      const keys = nodes.map(({ id }) => id);
      keepChildren(tasks, keys, () => svgElement("svg")).forEach((holder, at) => {
        const node = nodes[at];
        holder.setAttribute("width", String(node.width));
        holder.setAttribute("height", String(node.height));
        const element = holder.querySelector("g") ?? holder.appendChild(nodeElement(node));
        paintNode(element, node, this._drawingOf(node, scene, "translate(0 0)"));
      });
    });
  }

  private _drawingOf(node: DiagramNode, { view, look, selected, open }: Scene, transform: string): Drawing {
    const { attributes, content } = drawNode(node, view, look);
    const choice =
      node.kind === "group"
        ? { "aria-expanded": String(node.id === open) }
        : { "aria-current": String(node.id === selected) };
    return { attributes: Object.assign(attributes, choice, { transform }), content };
  }

  private _onKey(event: KeyboardEvent): void {
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || event.key === "Tab") return;
    if (key in STEP_KEYS) {
      const stops = [...this.node.querySelectorAll<SVGGElement>("[data-node][tabindex]")];
      const next = stops.at((stops.indexOf(target as SVGGElement) + STEP_KEYS[key]) % stops.length)!;
      for (const stop of stops) stop.tabIndex = stop === next ? 0 : -1;
      if (this._layer.contains(next)) this.viewport.reveal(next);
      next.scrollIntoView({ block: "nearest", inline: "nearest" });
      next.focus({ preventScroll: true });
    } else if (key in ZOOM_KEYS) this.viewport.zoom(ZOOM_KEYS[key]);
    else if (key === "0") this.viewport.fit();
    else if (key === "Enter" || key === " ") this._listener.activate(nodeAt(target));
    else if (key === "Escape") this._listener.activate(undefined);
    else return;
    event.preventDefault();
    event.stopPropagation();
  }
}
