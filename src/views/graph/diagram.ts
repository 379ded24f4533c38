import { formatCount } from "../format";
import { captionOf, type GroupView, type RunView, sumOf, type TaskView } from "../model/run-view";
import { textWidth } from "../text-width";

interface Box {
  id: string;
  width: number;
  height: number;
  /** The id of the cluster that it is in. */
  cluster?: string;
}

export type TaskNode = Box & { kind: "task"; task: TaskView };

/** `more`: the other files that it stands for. */
export type FileNode = Box & { kind: "file"; name: string; more?: string[] };

/** Several tasks as one node. */
export interface GroupNode extends Box {
  kind: "group";
  /** Calls side by side, calls one after another, a join app with all that it called, or inputs from other cells. */
  form: "parallel" | "repeat" | "join" | "foreign";
  group: GroupView;
  /** In the order of their calls. In a large run, only a sample. */
  members: TaskView[];
}

export type DiagramNode = TaskNode | FileNode | GroupNode;

export interface DiagramEdge {
  from: string;
  to: string;
  /** `return`: into the join app that made the call. `order`: not drawn; it only keeps one node left of another. */
  kind: "value" | "mutual" | "return" | "order";
}

export interface DiagramCluster {
  id: string;
  parent?: string;
}

/** What is drawn for a view, before it is laid out. Sizes are in pixels and do not depend on any task's state. */
export interface Diagram {
  nodes: DiagramNode[];
  edges: DiagramEdge[];
  clusters: DiagramCluster[];
}

export const TASK_HEIGHT = 42;
const MOST_FILE_NODES = 120;

const clamp = (value: number, least: number, most: number): number =>
  Math.ceil(Math.min(Math.max(value, least), most));

export const baseName = (file: string): string =>
  file
    .replace(/[?#].*$/, "")
    .split(/[\\/]/)
    .filter(Boolean)
    .at(-1) ?? file;

export function taskNode(task: TaskView, cluster?: string): TaskNode {
  // The arguments of a task with inputs are filled in later, and must not change its size.
  const caption = task.inputs.length > 0 || task.isForeign ? 96 : textWidth(captionOf(task).slice(0, 60));
  const heading = textWidth(task.name.slice(0, 60), true) + (task.forecast ? 96 : 50);
  const width = clamp(Math.max(heading, Math.min(caption, 190)), 88, 240) + 36;
  return { kind: "task", id: `t${task.id}`, task, cluster, width, height: TASK_HEIGHT };
}

export function fileLabel({ name, more }: Pick<FileNode, "name" | "more">): string {
  return more ? `${baseName(name)}, …` : baseName(name);
}

export function fileNode(id: string, name: string, cluster?: string, more?: string[]): FileNode {
  const width = clamp(textWidth(fileLabel({ name, more }).slice(0, 60)), 28, 170) + 20;
  return { kind: "file", id, name, more, cluster, width, height: 26 };
}

export function groupNode(
  id: string,
  form: GroupNode["form"],
  group: GroupView,
  members: TaskView[],
): GroupNode {
  const total = formatCount(sumOf(group.counts));
  const heading = textWidth(group.name.slice(0, 60), true) + textWidth(`${total} / ${total}`) + 36;
  const least = Math.max(150 + 8 * total.length, 115 * Math.min(Object.keys(group.forecast ?? {}).length, 3));
  const width = clamp(heading, least, Math.max(least, 300));
  return { kind: "group", id, form, group, members, width, height: 58 };
}

/** Without the edges that lead nowhere. */
function whole(diagram: Diagram): Diagram {
  const ids = new Set(diagram.nodes.map(({ id }) => id));
  return { ...diagram, edges: diagram.edges.filter(({ from, to }) => ids.has(from) && ids.has(to)) };
}

/** A node for each task, and for each of the first `mostFiles` files. */
export function taskDiagram({ tasks }: RunView, mostFiles = MOST_FILE_NODES): Diagram {
  const joins = new Set(tasks.map(({ parent }) => parent));
  const clusterOf = (id: number | undefined): string | undefined =>
    id === undefined ? undefined : `cluster${id}`;
  const nodes: DiagramNode[] = [];
  const clusters = tasks
    .filter(({ id }) => joins.has(id))
    .map(({ id, parent }) => ({ id: clusterOf(id)!, parent: clusterOf(parent) }));
  const edges: DiagramEdge[] = [];

  // A file that two tasks write is two files, so that the graph stays free of cycles.
  const written = new Map<string, { id: string; writer?: number }>();
  let fileCount = 0;
  const addFile = (name: string, writer?: TaskView): string | undefined => {
    if (fileCount >= mostFiles) return undefined;
    const id = `f${fileCount++}`;
    nodes.push(fileNode(id, name, clusterOf(writer?.parent)));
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
    nodes.push(taskNode(task, clusterOf(joins.has(task.id) ? task.id : task.parent)));
    for (const input of task.inputs)
      if (!viaFile.has(input)) edges.push({ from: `t${input}`, to, kind: "value" });
    // What a join app called comes after what the join app took.
    const parent = task.inputs.length === 0 ? tasks.find(({ id }) => id === task.parent) : undefined;
    if (parent?.inputs.length) edges.push({ from: `t${parent.inputs[0]}`, to, kind: "order" });
    if (task.parent !== undefined && !used.has(task.id))
      edges.push({ from: to, to: `t${task.parent}`, kind: "return" });
  }
  return whole({ nodes, edges, clusters });
}

/** A node for each app, from its counts: all that a large run can give. */
function appDiagram({ groups, tasks }: RunView): Diagram {
  const names = new Set(groups.map(({ name }) => name));
  const shown = groups.filter(({ counts }) => sumOf(counts) > 0);
  const nodes = shown.map((group, index): DiagramNode => {
    // The last group holds the apps that have none of their own.
    const members = tasks.filter(
      ({ name, isForeign }) =>
        !isForeign && (name === group.name || (!names.has(name) && group === groups.at(-1))),
    );
    if (members.length === 1 && sumOf(group.counts) === 1)
      // Whether it has inputs is not told, so it is sized as if it had.
      return { ...taskNode({ ...members[0], inputs: [0] }), task: members[0] };
    const id = members.length > 0 ? `g${members[0].id}` : `a${index}`;
    return groupNode(id, group.feedsItself ? "repeat" : "parallel", group, members);
  });
  const idOf = new Map(shown.map(({ name }, index) => [name, nodes[index].id]));
  const edges = shown.flatMap(({ inputs }, index) =>
    inputs.map((input): DiagramEdge => ({ from: idOf.get(input) ?? "", to: nodes[index].id, kind: "value" })),
  );
  return whole({ nodes, edges, clusters: [] });
}

/** All that a view holds, with nothing folded that need not be. */
export const diagramOf = (view: RunView): Diagram => (view.isGrouped ? appDiagram(view) : taskDiagram(view));
