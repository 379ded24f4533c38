import { captionOf, type GroupView, type RunView, sumOf, type TaskView } from "../model/run-view";

interface Box {
  id: string;
  width: number;
  height: number;
  /** The id of the cluster that it is in. */
  cluster?: string;
}

export type DiagramNode = Box &
  (
    | { kind: "task"; task: TaskView }
    | { kind: "file"; name: string }
    | { kind: "group"; group: GroupView; isExpanded: boolean }
  );

export interface DiagramEdge {
  from: string;
  to: string;
  /** `return`: into the join app that made the call. `order`: not drawn; it only keeps one node left of another. */
  kind: "value" | "return" | "order";
}

export interface Cluster {
  id: string;
  parent?: string;
}

/** What is drawn for a view, before it is laid out. Sizes are in pixels and do not depend on any task's state. */
export interface Diagram {
  nodes: DiagramNode[];
  edges: DiagramEdge[];
  clusters: Cluster[];
}

export const CHAR_WIDTH = 7;
const MOST_FILE_NODES = 120;

/** In character cells: East Asian text and emoji take two. */
export function widthOf(text: string): number {
  return [...text].reduce((sum, char) => sum + (char.codePointAt(0)! >= 0x2e80 ? 2 : 1), 0);
}

const clamp = (value: number, least: number, most: number): number => Math.min(Math.max(value, least), most);

export const baseName = (file: string): string =>
  file
    .replace(/[?#].*$/, "")
    .split(/[\\/]/)
    .filter(Boolean)
    .at(-1) ?? file;

function taskNode(task: TaskView, cluster?: string): DiagramNode {
  // The arguments of a task with inputs are filled in later, and must not change its size.
  const caption = task.inputs.length > 0 || task.isForeign ? 14 : widthOf(captionOf(task));
  const note = task.forecast ? 14 : 8;
  const chars = clamp(Math.max(widthOf(task.name) * 1.1 + note, caption), 12, 22 + note);
  return {
    kind: "task",
    id: `t${task.id}`,
    task,
    cluster,
    width: Math.ceil(chars) * CHAR_WIDTH + 40,
    height: 42,
  };
}

function ofTasks({ tasks }: RunView): Diagram {
  const joins = new Set(tasks.map(({ parent }) => parent));
  const clusterOf = (id: number | undefined): string | undefined =>
    id === undefined ? undefined : `cluster${id}`;
  const nodes = tasks.map((task) => taskNode(task, clusterOf(joins.has(task.id) ? task.id : task.parent)));
  const clusters = tasks
    .filter(({ id }) => joins.has(id))
    .map(({ id, parent }) => ({ id: clusterOf(id)!, parent: clusterOf(parent) }));
  const edges: DiagramEdge[] = [];

  // A file that two tasks write is two files, so that the graph stays free of cycles.
  const written = new Map<string, { id: string; writer?: number }>();
  let fileCount = 0;
  const addFile = (name: string, writer?: TaskView): string | undefined => {
    if (fileCount >= MOST_FILE_NODES) return undefined;
    const id = `f${fileCount++}`;
    const width = clamp(widthOf(baseName(name)), 4, 24) * CHAR_WIDTH + 22;
    nodes.push({ kind: "file", id, name, width, height: 26, cluster: clusterOf(writer?.parent) });
    written.set(name, { id, writer: writer?.id });
    return id;
  };
  const used = new Set(tasks.flatMap(({ inputs }) => inputs));
  for (const task of tasks) {
    const to = `t${task.id}`;
    const viaFile = new Set<number | undefined>();
    for (const { name, role } of task.files ?? []) {
      const known = role === "input" ? written.get(name) : undefined;
      const file = known?.id ?? addFile(name, role === "output" ? task : undefined);
      if (file)
        edges.push(
          role === "input" ? { from: file, to, kind: "value" } : { from: to, to: file, kind: "value" },
        );
      viaFile.add(known?.writer);
    }
    for (const input of task.inputs)
      if (!viaFile.has(input)) edges.push({ from: `t${input}`, to, kind: "value" });
    // What a join app called comes after what the join app took.
    const parent = task.inputs.length === 0 ? tasks.find(({ id }) => id === task.parent) : undefined;
    if (parent?.inputs.length) edges.push({ from: `t${parent.inputs[0]}`, to, kind: "order" });
    if (task.parent !== undefined && !used.has(task.id))
      edges.push({ from: to, to: `t${task.parent}`, kind: "return" });
  }
  return { nodes, edges, clusters };
}

function ofGroups({ groups, tasks }: RunView, expanded: ReadonlySet<string>): Diagram {
  const idOf = new Map(groups.map(({ name }, index) => [name, `g${index}`]));
  const diagram: Diagram = { nodes: [], edges: [], clusters: [] };
  for (const group of groups) {
    const id = idOf.get(group.name)!;
    const isExpanded = expanded.has(group.name);
    const isMember = ({ name }: TaskView): boolean =>
      name === group.name || (!idOf.has(name) && group === groups.at(-1));
    const members = tasks.filter(
      (task) => isMember(task) && !task.isForeign && (isExpanded || task.state === "failed"),
    );
    const cluster = members.length > 0 ? `cluster${id}` : undefined;
    if (cluster) diagram.clusters.push({ id: cluster });
    const width = Object.keys(group.forecast ?? {}).length > 2 ? 350 : 250;
    diagram.nodes.push({ kind: "group", id, group, isExpanded, cluster, width, height: 66 });
    for (const task of members) {
      diagram.nodes.push(taskNode(task, cluster));
      diagram.edges.push({ from: id, to: `t${task.id}`, kind: "order" });
    }
    for (const input of group.inputs)
      diagram.edges.push({ from: idOf.get(input) ?? "", to: id, kind: "value" });
  }
  return diagram;
}

export interface DiagramOptions {
  /** One node for each app, even if the tasks could be drawn one by one. */
  byApp?: boolean;
  /** The apps whose sampled tasks are drawn beside their node. */
  expanded?: ReadonlySet<string>;
}

export function diagramOf(view: RunView, { byApp, expanded = new Set() }: DiagramOptions = {}): Diagram {
  const diagram =
    view.isGrouped || byApp
      ? ofGroups({ ...view, groups: view.groups.filter(({ counts }) => sumOf(counts) > 0) }, expanded)
      : ofTasks(view);
  const ids = new Set(diagram.nodes.map(({ id }) => id));
  return { ...diagram, edges: diagram.edges.filter(({ from, to }) => ids.has(from) && ids.has(to)) };
}
