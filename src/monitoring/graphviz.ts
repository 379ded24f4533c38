import {
  arrange,
  graphSvg,
  type GraphvizModule,
  type NodeLook,
  PLAIN_ROOM,
  readLayout,
  remembering,
} from "../views";
import type { RunView } from "../views/model";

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
  { colourBy = "state", isOver = false }: Partial<NodeLook> = {},
): Promise<string> {
  const look = { colourBy, isOver, now: isOver ? undefined : view.at };
  return graphSvg(view, await arrange(view, PLAIN_ROOM, layOut), look);
}
