import type { Diagram } from "./diagram";
import { type Layout, MARGIN, POINT } from "./layout";

const GRID_GAP = 10;
/** The room beside and between rows, for the edges that lead from one to the next. */
const [SIDE, BETWEEN] = [18, 26];

/** The nodes with no edges, like words on a page. */
export function gridOf({ nodes }: Diagram, width: number): Layout {
  const cell = Math.max(0, ...nodes.map((node) => node.width)) + GRID_GAP;
  const line = Math.max(0, ...nodes.map((node) => node.height)) + GRID_GAP;
  const rows = Math.ceil(nodes.length / Math.max(Math.floor((width - 2 * MARGIN + GRID_GAP) / cell), 1));
  const columns = Math.ceil(nodes.length / Math.max(rows, 1));
  const places = nodes.map((node, at): [string, [number, number]] => [
    node.id,
    [
      MARGIN + (at % columns) * cell + node.width / 2,
      MARGIN + Math.floor(at / columns) * line + (line - GRID_GAP) / 2,
    ],
  ]);
  return {
    width: columns * cell - GRID_GAP + 2 * MARGIN,
    height: rows * line - GRID_GAP + 2 * MARGIN,
    nodes: Object.fromEntries(places),
    clusters: [],
    edges: [],
  };
}

interface Extent {
  left: number;
  right: number;
  top: number;
  bottom: number;
}

const around = (parts: Extent[]): Extent => ({
  left: Math.min(...parts.map(({ left }) => left)),
  right: Math.max(...parts.map(({ right }) => right)),
  top: Math.min(...parts.map(({ top }) => top)),
  bottom: Math.max(...parts.map(({ bottom }) => bottom)),
});

function columnsOf(parts: Extent[]): Extent[] {
  const columns: Extent[] = [];
  for (const part of parts.toSorted((a, b) => a.left - b.left)) {
    if (columns.length > 0 && part.left < columns.at(-1)!.right) columns.push(around([columns.pop()!, part]));
    else columns.push(part);
  }
  return columns;
}

/**
 * Breaks a layout that runs from left to right into rows, as a line of text is. It is broken only where the edges
 * that cross have an end in common, so that they can share one line. Nothing, if there are too few such places.
 */
export function wrap({ nodes }: Diagram, layout: Layout, width: number): Layout | undefined {
  const boxes = new Map<string, Extent>();
  for (const { id, width, height } of nodes) {
    const [x, y] = layout.nodes[id];
    boxes.set(id, { left: x - width / 2, right: x + width / 2, top: y - height / 2, bottom: y + height / 2 });
  }
  const frames = layout.clusters.map(([x, y, w, h]) => ({ left: x, right: x + w, top: y, bottom: y + h }));
  const columns = columnsOf([...boxes.values(), ...frames]);
  const columnAt = (x: number): number => columns.findIndex(({ right }) => x <= right);
  const columnOf = (id: string): number => columnAt(layout.nodes[id][0]);
  const isInTheWay = (id: string, from: number, to: number): boolean => {
    const y = layout.nodes[id][1];
    return [...boxes.values()].some(
      (box) => box.left < to && box.right > from && box.top < y && box.bottom > y,
    );
  };
  const canBreakAfter = (at: number): boolean => {
    const crossing = layout.edges.filter(({ from, to }) => columnOf(from) <= at !== columnOf(to) <= at);
    const isDirect = ({ from, to, isMutual }: Layout["edges"][number]): boolean =>
      !isMutual &&
      columnOf(from) === at &&
      columnOf(to) === at + 1 &&
      !isInTheWay(from, boxes.get(from)!.right, columns[at].right) &&
      !isInTheWay(to, columns[at + 1].left, boxes.get(to)!.left);
    const share = (end: "from" | "to"): boolean => crossing.every((edge) => edge[end] === crossing[0][end]);
    return crossing.every(isDirect) && (share("from") || share("to"));
  };

  const rowOfColumn: number[] = [];
  const rows: { dx: number; dy: number; right: number; bottom: number }[] = [];
  for (let first = 0; first < columns.length; first = rowOfColumn.length) {
    const last = columns.findLastIndex(
      ({ right }, at) =>
        at >= first &&
        right - columns[first].left <= width - 2 * SIDE &&
        (at === columns.length - 1 || canBreakAfter(at)),
    );
    if (last < 0) return undefined;
    const isInRow = (id: string): boolean => columnOf(id) >= first && columnOf(id) <= last;
    const bends = layout.edges
      .filter(({ from, to }) => isInRow(from) && isInRow(to))
      .flatMap(({ curve }) => [...curve.matchAll(POINT)])
      .map(([, , y]) => ({ ...columns[first], top: Number(y), bottom: Number(y) }));
    const { left, right, top, bottom } = around([...columns.slice(first, last + 1), ...bends]);
    const [dx, dy] = [SIDE - left, (rows.length > 0 ? rows.at(-1)!.bottom + BETWEEN : MARGIN) - top];
    while (rowOfColumn.length <= last) rowOfColumn.push(rows.length);
    rows.push({ dx, dy, right: right + dx, bottom: bottom + dy });
  }

  const rowAt = (x: number): (typeof rows)[number] => rows[rowOfColumn[columnAt(x)]];
  const edges = layout.edges.map((edge) => {
    const [from, to] = [layout.nodes[edge.from], layout.nodes[edge.to]];
    const [row, next] = [rowAt(from[0]), rowAt(to[0])];
    const move = (path: string): string =>
      path.replace(POINT, (_, x, y) => `${Number(x) + row.dx},${Number(y) + row.dy}`);
    if (row === next) return { ...edge, curve: move(edge.curve), arrow: move(edge.arrow) };
    const [x, y] = [boxes.get(edge.to)!.left + next.dx, to[1] + next.dy];
    const turn = (dx: number, dy: number, isAcross: boolean): string =>
      `q${isAcross ? `${dx},0` : `0,${dy}`} ${dx},${dy}`;
    const curve =
      `M${boxes.get(edge.from)!.right + row.dx},${from[1] + row.dy}H${row.right + 7}${turn(5, 5, true)}` +
      `V${row.bottom + BETWEEN / 2 - 5}${turn(-5, 5, false)}H8${turn(-5, 5, true)}V${y - 5}${turn(5, 5, false)}H${x - 7}`;
    return { ...edge, curve, arrow: `M${x - 1},${y}l-6,-3v6z` };
  });
  const moved = (x: number, y: number): [number, number] => [x + rowAt(x).dx, y + rowAt(x).dy];
  return {
    width: Math.ceil(Math.max(...rows.map(({ right }) => right)) + SIDE),
    height: Math.ceil(rows.at(-1)!.bottom + MARGIN),
    nodes: Object.fromEntries(nodes.map(({ id }) => [id, moved(...layout.nodes[id])])),
    clusters: layout.clusters.map(([x, y, w, h]) => [...moved(x, y), w, h]),
    edges,
  };
}
