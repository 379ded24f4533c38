import { printable } from "../format";
import {
  captionOf,
  describeCounts,
  MARK_WORDS,
  markCounts,
  markOf,
  reasonLines,
  type RunView,
  summaryOf,
} from "../model/run-view";
import { MARK_STYLES } from "../palette";
import { baseName, type Diagram, type DiagramEdge, type DiagramNode, diagramOf } from "./diagram";

const POINTS_PER_INCH = 72;

/** Graphviz reads backslashes as escapes and `&…;` as entities, even in a plain string. */
function quoted(lines: string[]): string {
  const escape = (text: string): string =>
    printable(text).replace(/[\\"]/g, "\\$&").replaceAll("&", "&amp;").replaceAll("\n", "\\n");
  return `"${lines.filter(Boolean).map(escape).join("\\n")}"`;
}

function statements(
  { nodes, edges, clusters }: Diagram,
  attributesOf: (node: DiagramNode) => string,
): string[] {
  const inside = (cluster: string | undefined, indent: string): string[] => [
    ...nodes
      .filter((node) => node.cluster === cluster)
      .map((node) => `${indent}${node.id} [${attributesOf(node)}];`),
    ...clusters
      .filter(({ parent }) => parent === cluster)
      .flatMap(({ id }) => [`${indent}subgraph ${id} {`, ...inside(id, `${indent}  `), `${indent}}`]),
  ];
  const styles = {
    value: "",
    mutual: " [dir=both]",
    return: " [style=dashed]",
    order: " [style=invis, weight=8]",
  };
  return [
    ...inside(undefined, "  "),
    ...edges.map(({ from, to, kind }) => `  ${from} -> ${to}${styles[kind]};`),
  ];
}

/** The graph for people and their tools, with labels and colours. A view with a forecast gives it a title. */
export function toDot(view: RunView): string {
  const attributesOf = (node: DiagramNode): string => {
    if (node.kind === "file") return `shape=note, style=solid, label=${quoted([baseName(node.name)])}`;
    if (node.kind === "group")
      return `shape=box3d, style=solid, label=${quoted([node.group.name, describeCounts(markCounts([node.group]))])}`;
    const status = markOf(node.task);
    const { ink, tint } = MARK_STYLES[status];
    return `label=${quoted([node.task.name, captionOf(node.task), MARK_WORDS[status]])}, color="${ink}", fillcolor="${tint}"`;
  };
  const head = [
    "digraph flow {",
    "  rankdir=LR;",
    '  node [shape=box, style="rounded,filled", fontname="Helvetica", fontsize=11];',
  ];
  // Last, since clusters would inherit it.
  const title = view.forecast
    ? [`  label=${quoted([summaryOf(view), ...reasonLines(view)])}; labelloc=t; fontname="Helvetica";`]
    : [];
  return [...head, ...statements(diagramOf(view), attributesOf), ...title, "}\n"].join("\n");
}

/** Folded steps may feed each other. One line with two heads says so with half the tangle. */
function joinMutual({ nodes, edges }: Diagram): DiagramEdge[] {
  const positions = new Map(nodes.map(({ id }, at) => [id, at]));
  const links = new Map<string, DiagramEdge>();
  for (const edge of edges.filter(({ kind }) => kind !== "order")) {
    const opposite = links.get(`${edge.to} ${edge.from}`);
    // The step that was called first is drawn first.
    const { from, to } =
      opposite && positions.get(opposite.from)! < positions.get(edge.from)! ? opposite : edge;
    links.delete(`${edge.to} ${edge.from}`);
    links.set(`${from} ${to}`, opposite ? { from, to, kind: "mutual" } : edge);
  }
  return [...links.values(), ...edges.filter(({ kind }) => kind === "order")];
}

/**
 * The graph for laying out. It holds only ids and sizes, so it is the same text for as long as the shape is.
 * It always runs downwards, and is `transposed` afterwards: with `rankdir=LR`, Graphviz reverses the order of
 * unconnected parts and of what is in a cluster.
 */
export function layoutDot(diagram: Diagram, isDownward = false): string {
  const inches = (pixels: number): string => (pixels / POINTS_PER_INCH).toFixed(3);
  const isLarge = diagram.nodes.length + diagram.edges.length > 300;
  return [
    "digraph {",
    `  ranksep=${isDownward ? 0.3 : 0.4}; nodesep=0.14; newrank=true; ${isLarge ? "nslimit=2; mclimit=0.3;" : ""}`,
    '  node [shape=box, fixedsize=true, label=""]; edge [arrowsize=0.6];',
    ...statements(
      { ...diagram, edges: joinMutual(diagram) },
      ({ width, height }) =>
        `width=${inches(isDownward ? width : height)}, height=${inches(isDownward ? height : width)}`,
    ),
    "}",
  ].join("\n");
}
