import { arrange, remembering } from "../views/graph/arrange";
import { graphSvg, PLAIN_ROOM } from "../views/graph/graph-svg";
import { type GraphvizModule, readLayout } from "../views/graph/layout";
import type { Look } from "../views/graph/node-svg";
import type { RunView } from "../views/model/run-view";

let loading: ReturnType<GraphvizModule["Graphviz"]["load"]> | undefined;

export const layOut = remembering(async (dot) => {
  // Its CommonJS entry needs a package that it does not install.
  loading ??= import("@hpcc-js/wasm/graphviz").then((wasm) =>
    (wasm as unknown as GraphvizModule).Graphviz.load(),
  );
  return readLayout((await loading).layout(dot, "json0", "dot"));
});

/** Lays a view out in this process and draws it, for readers that have no extension. */
export async function drawView(
  view: RunView,
  { colourBy = "state", isOver = false }: Partial<Look> = {},
): Promise<string> {
  const look = { colourBy, isOver, now: isOver ? undefined : view.at };
  return graphSvg(view, await arrange(view, PLAIN_ROOM, layOut), look);
}
