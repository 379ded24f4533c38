import type { RunView } from "../model/run-view";
import { type Diagram, diagramOf, taskDiagram } from "./diagram";
import { layoutDot } from "./dot";
import { closeJoins, foldApps, foldStages } from "./fold";
import { type Layout, transposed } from "./layout";
import { gridOf, wrap } from "./rows";

export interface Room {
  width: number;
  height: number;
}

export interface Arrangement {
  diagram: Diagram;
  layout: Layout;
  /** No way of drawing the edges could be read. */
  omitsEdges?: boolean;
}

export type LayOut = (dot: string) => Promise<Layout>;

const FORMS = ["across", "wrapped", "downward"] as const;
type Form = (typeof FORMS)[number];

/** So few tasks are drawn one by one if there is any way to. More are only if they fit as they are. */
const FEW_TASKS = 16;
/** More nodes than this fit no room, so Graphviz is not asked. */
const MOST_NODES = 60;
const MOST_REMEMBERED = 64;

/** A change of state asks for the same layouts again, and must not wait for them. */
export function remembering(layOut: LayOut): LayOut {
  const known = new Map<string, Layout>();
  return async (dot) => {
    const layout = known.get(dot) ?? (await layOut(dot));
    known.delete(dot);
    known.set(dot, layout);
    if (known.size > MOST_REMEMBERED) known.delete(known.keys().next().value!);
    return layout;
  };
}

function isTangled({ nodes, edges }: Diagram): boolean {
  return (
    nodes.length > MOST_NODES || edges.filter(({ kind }) => kind !== "order").length > 2 * nodes.length + 12
  );
}

async function laidOut(
  diagram: Diagram,
  form: Form,
  room: Room,
  layOut: LayOut,
): Promise<Layout | undefined> {
  if (diagram.edges.length === 0 && diagram.clusters.length === 0) return gridOf(diagram, room.width);
  if (form === "downward") return layOut(layoutDot(diagram, true));
  const layout = transposed(await layOut(layoutDot(diagram)));
  return form === "wrapped" ? wrap(diagram, layout, room.width) : layout;
}

/** From the most detailed to the least. Each is made only if those before it did not fit. */
function* foldings(view: RunView): Generator<[Diagram, readonly Form[]]> {
  const whole = diagramOf(view);
  if (view.isGrouped || view.tasks.length <= FEW_TASKS) yield [whole, FORMS];
  else if (whole.edges.length > 0) yield [whole, ["across"]];
  if (view.isGrouped) return;
  const withFiles = taskDiagram(view, Infinity);
  yield [foldStages(withFiles), FORMS];
  yield [foldStages(withFiles, 2), FORMS];
  yield [foldApps(withFiles), FORMS];
}

/**
 * The most detailed picture of a view that fits the room at full size. It depends on the graph's shape and not on its
 * states, except that in a folded one a join app closes when it is done. If nothing fits, it is too high, but not too wide.
 */
export async function arrange(view: RunView, room: Room, layOut: LayOut): Promise<Arrangement> {
  let lowest: Arrangement | undefined;
  let last: Diagram | undefined;
  for (const [diagram, forms] of foldings(view)) {
    const isFolded = last !== undefined;
    last = diagram;
    if (isTangled(diagram) && (isFolded || view.tasks.length > FEW_TASKS || view.isGrouped)) continue;
    for (const form of forms) {
      const layout = await laidOut(diagram, form, room, layOut);
      if (!layout || layout.width > room.width) continue;
      if (layout.height > room.height) {
        if (layout.height < (lowest?.layout.height ?? 2 * room.height)) lowest = { diagram, layout };
        continue;
      }
      const closed = isFolded ? closeJoins(diagram) : diagram;
      if (closed === diagram) return { diagram, layout };
      for (const other of FORMS) {
        const smaller = await laidOut(closed, other, room, layOut);
        if (smaller && smaller.width <= room.width && smaller.height <= room.height)
          return { diagram: closed, layout: smaller };
      }
      return { diagram, layout };
    }
  }
  return lowest ?? { diagram: last!, layout: gridOf(last!, room.width), omitsEdges: last!.edges.length > 0 };
}

/** Every task of a view, however much room that takes. */
export async function unfolded(view: RunView, room: Room, layOut: LayOut): Promise<Arrangement> {
  const diagram = diagramOf(view);
  return { diagram, layout: (await laidOut(diagram, "across", room, layOut))! };
}
