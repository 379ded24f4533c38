/** Where Graphviz put things, in pixels from the top left. */
export interface Layout {
  width: number;
  height: number;
  /** The centre of each node. */
  nodes: Record<string, [x: number, y: number]>;
  clusters: [x: number, y: number, width: number, height: number][];
  edges: { from: string; to: string; curve: string; arrow: string; isDashed: boolean; isMutual: boolean }[];
}

/** What we use of `@hpcc-js/wasm/graphviz`, whose own types name a package that it does not install. */
export interface GraphvizModule {
  Graphviz: { load(): Promise<{ layout(dot: string, format: string, engine: string): string }> };
}

interface GraphvizJson {
  bb?: string;
  objects?: { _gvid: number; name: string; pos?: string; bb?: string }[];
  edges?: { tail: number; head: number; pos?: string; style?: string }[];
}

export const MARGIN = 6;
const TIP = /^[es],/;
const numbers = (text: string): number[] => text.split(",").map(Number);

/** Reads the output of Graphviz's `json0` format. */
export function readLayout(json: string): Layout {
  const { bb = "0,0,0,0", objects = [], edges = [] } = JSON.parse(json) as GraphvizJson;
  const [, , width, height] = numbers(bb);
  const place = ([x, y]: number[]): [number, number] => [
    Math.round(x + MARGIN),
    Math.round(height - y + MARGIN),
  ];
  const names = new Map(objects.map((object) => [object._gvid, object.name]));
  const layout: Layout = {
    width: Math.ceil(width) + 2 * MARGIN,
    height: Math.ceil(height) + 2 * MARGIN,
    nodes: {},
    clusters: [],
    edges: [],
  };
  for (const object of objects) {
    if (object.pos) layout.nodes[object.name] = place(numbers(object.pos));
    if (!object.bb) continue;
    const [left, bottom, right, top] = numbers(object.bb);
    layout.clusters.push([...place([left, top]), Math.round(right - left), Math.round(top - bottom)]);
  }
  for (const { tail, head, pos, style } of edges) {
    if (!pos || style === "invis") continue;
    // `s,x,y` and `e,x,y` are the tips of arrows at the start and the end; the rest are the points of cubic curves.
    const points = pos.split(" ");
    const [start, ...rest] = points.filter((point) => !TIP.test(point)).map((point) => place(numbers(point)));
    const heads = points
      .filter((point) => TIP.test(point))
      .map((point) => {
        const tip = place(numbers(point.slice(2)));
        const [x, y] = point[0] === "s" ? start : (rest.at(-1) ?? start);
        const [dx, dy] = [(tip[0] - x) / 2, (tip[1] - y) / 2];
        return `M${tip}L${x - dy},${y + dx}L${x + dy},${y - dx}z`;
      });
    layout.edges.push({
      from: names.get(tail)!,
      to: names.get(head)!,
      curve: `M${start}C${rest.join(" ")}`,
      arrow: heads.join(""),
      isMutual: heads.length > 1,
      isDashed: style === "dashed",
    });
  }
  return layout;
}

/** A point in the path of an edge. */
export const POINT = /(-?[\d.]+),(-?[\d.]+)/g;

export function transposed({ width, height, nodes, clusters, edges }: Layout): Layout {
  const turn = (path: string): string => path.replace(POINT, "$2,$1");
  return {
    width: height,
    height: width,
    nodes: Object.fromEntries(Object.entries(nodes).map(([id, [x, y]]) => [id, [y, x]])),
    clusters: clusters.map(([x, y, w, h]) => [y, x, h, w]),
    edges: edges.map((edge) => ({ ...edge, curve: turn(edge.curve), arrow: turn(edge.arrow) })),
  };
}
