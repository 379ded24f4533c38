import { printable } from "../model/format";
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
import { baseName, type Diagram, type DiagramEdge, type DiagramNode } from "./diagram";
import { STATUS_COLOURS } from "./palette";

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
  const styles = { value: "", return: " [style=dashed]", order: " [style=invis, weight=8]" };
  return [
    ...inside(undefined, "  "),
    ...edges.map(({ from, to, kind }) => `  ${from} -> ${to}${styles[kind]};`),
  ];
}

/** The graph for people and their tools, with labels and colours. A view with a forecast gives it a title. */
export function toDot(diagram: Diagram, view?: RunView): string {
  const attributesOf = (node: DiagramNode): string => {
    if (node.kind === "file") return `shape=note, style=solid, label=${quoted([baseName(node.name)])}`;
    if (node.kind === "group")
      return `shape=box3d, style=solid, label=${quoted([node.group.name, describeCounts(markCounts([node.group]))])}`;
    const status = markOf(node.task);
    const { ink, tint } = STATUS_COLOURS[status];
    return `label=${quoted([node.task.name, captionOf(node.task), MARK_WORDS[status]])}, color="${ink}", fillcolor="${tint}"`;
  };
  const head = [
    "digraph flow {",
    "  rankdir=LR;",
    '  node [shape=box, style="rounded,filled", fontname="Helvetica", fontsize=11];',
  ];
  // Last, since clusters would inherit it.
  const title = view?.forecast
    ? [`  label=${quoted([summaryOf(view), ...reasonLines(view)])}; labelloc=t; fontname="Helvetica";`]
    : [];
  return [...head, ...statements(diagram, attributesOf), ...title, "}\n"].join("\n");
}

/** The wide sets of like tasks, each in the order of its members. */
function fansOf({ nodes, edges }: Diagram): string[][] {
  const depths = new Map<string, number>();
  const sources = new Map<string, string[]>();
  for (const { from, to } of edges) sources.set(to, [...(sources.get(to) ?? []), from]);
  const fans = new Map<string, string[]>();
  for (const node of nodes) {
    const depth = Math.max(0, ...(sources.get(node.id) ?? []).map((from) => (depths.get(from) ?? 0) + 1));
    depths.set(node.id, depth);
    if (node.kind !== "task") continue;
    const key = `${depth} ${node.cluster} ${node.task.name}`;
    fans.set(key, [...(fans.get(key) ?? []), node.id]);
  }
  // A fan whose members each have neighbours of their own is best left as rows that can be read across.
  const hasFewNeighbours = (ids: string[]): boolean => {
    const own = new Set(ids);
    return (
      new Set(edges.flatMap(({ from, to }) => (own.has(from) ? to : own.has(to) ? from : []))).size <=
      ids.length / 4
    );
  };
  return [...fans.values()].filter((ids) => ids.length > 12 && hasFewNeighbours(ids));
}

/**
 * Ties the members of a wide fan into rows with unseen edges, so that it fills a block and not one
 * tall column. Edges into the block's inside are left out, since each would want a lane of its own.
 */
function foldFans(diagram: Diagram): Diagram {
  const ties = fansOf(diagram).flatMap((ids) => {
    const rows = Math.max(7, Math.ceil(Math.sqrt(ids.length * 2)));
    return ids.slice(rows).map((to, index): DiagramEdge => ({ from: ids[index], to, kind: "order" }));
  });
  const [followers, leaders] = [new Set(ties.map(({ to }) => to)), new Set(ties.map(({ from }) => from))];
  return {
    ...diagram,
    edges: [...diagram.edges.filter(({ from, to }) => !followers.has(to) && !leaders.has(from)), ...ties],
  };
}

/** The graph for laying out. It holds only ids and sizes, so it is the same text for as long as the shape is. */
export function layoutDot(diagram: Diagram): string {
  const inches = (pixels: number): string => (pixels / POINTS_PER_INCH).toFixed(3);
  const isLarge = diagram.nodes.length + diagram.edges.length > 300;
  return [
    "digraph {",
    `  rankdir=LR; nodesep=0.14; ranksep=0.4; newrank=true; ${isLarge ? "nslimit=2; mclimit=0.3;" : ""}`,
    '  node [shape=box, fixedsize=true, label=""]; edge [arrowsize=0.6];',
    ...statements(
      foldFans(diagram),
      ({ width, height }) => `width=${inches(width)}, height=${inches(height)}`,
    ),
    "}",
  ].join("\n");
}
