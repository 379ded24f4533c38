import type { RunView } from "../model/run-view";
import { type Diagram, diagramOf, type DiagramOptions } from "../views/diagram";
import { layoutDot } from "../views/dot";
import { graphSvg, type Look } from "../views/graph-svg";
import { type GraphvizModule, type Layout, readLayout } from "../views/layout";

let loading: ReturnType<GraphvizModule["Graphviz"]["load"]> | undefined;
let last: { dot: string; layout: Layout } | undefined;

async function layOut(diagram: Diagram): Promise<Layout> {
  const dot = layoutDot(diagram);
  if (last?.dot === dot) return last.layout;
  // Its CommonJS entry needs a package that it does not install.
  loading ??= import("@hpcc-js/wasm/graphviz").then((wasm) =>
    (wasm as unknown as GraphvizModule).Graphviz.load(),
  );
  const layout = readLayout((await loading).layout(dot, "json0", "dot"));
  last = { dot, layout };
  return layout;
}

/** Lays a view out in this process and draws it, for readers that have no extension. */
export async function drawView(view: RunView, options: Partial<Look> & DiagramOptions = {}): Promise<string> {
  const diagram = diagramOf(view, options);
  return graphSvg(view, diagram, await layOut(diagram), {
    colourBy: options.colourBy ?? "state",
    isOver: options.isOver ?? false,
  });
}
