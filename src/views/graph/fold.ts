import { type GroupView, statusOf, type TaskView } from "../model/run-view";
import {
  type Diagram,
  type DiagramEdge,
  type DiagramNode,
  fileNode,
  type GroupNode,
  groupNode,
} from "./diagram";

/** Fewer calls than this are as easy to read one by one. */
const LEAST_IN_STAGE = 4;
/** An app that comes up at this many depths is a step of a loop. */
const LEAST_REPEATS = 4;

function groupBy<T>(items: T[], keyOf: (item: T) => unknown): T[][] {
  const sets = new Map<string, T[]>();
  for (const item of items) {
    const key = JSON.stringify(keyOf(item));
    sets.get(key)?.push(item) ?? sets.set(key, [item]);
  }
  return [...sets.values()];
}

const tasksOf = (nodes: DiagramNode[]): TaskView[] =>
  nodes.flatMap((node) => (node.kind === "task" ? [node.task] : node.kind === "group" ? node.members : []));

function summarise(members: TaskView[]): GroupView {
  const group: GroupView = { name: members[0].name, counts: {}, ms: 0, inputs: [] };
  for (const task of members) {
    const status = statusOf(task);
    group.counts[status] = (group.counts[status] ?? 0) + 1;
    if (status === "ran") group.ms += task.ms ?? 0;
    if (task.outdatedBy !== undefined) group.outdated = (group.outdated ?? 0) + 1;
    group.waitsFor = task.waitsFor ?? group.waitsFor;
    if (task.forecast) {
      const counts = (group.forecast ??= {});
      counts[task.forecast.prediction] = (counts[task.forecast.prediction] ?? 0) + 1;
    }
    if (task.startedAt === undefined) continue;
    group.startedAt = Math.min(group.startedAt ?? Infinity, task.startedAt);
    if (task.endedAt !== undefined) group.endedAt = Math.max(group.endedAt ?? 0, task.endedAt);
  }
  return group;
}

/** Calls repeat if one leads to another, or if the cell awaited each before it made the next. */
function formOf(members: TaskView[], all: TaskView[]): GroupNode["form"] {
  if (members[0].isForeign) return "foreign";
  const ids = new Set(members.map(({ id }) => id));
  const after = new Set<number>();
  for (const { id, inputs } of all)
    if (inputs.some((input) => ids.has(input) || after.has(input))) after.add(id);
  const isAwaitedInTurn = members.every(
    ({ submittedAt }, at) => at === 0 || submittedAt >= members[at - 1].endedAt!,
  );
  return isAwaitedInTurn || members.some(({ id }) => after.has(id)) ? "repeat" : "parallel";
}

/** Puts each node in the place of those that it stands for. A join app keeps its box only while it has a node of its own. */
function replace({ nodes, edges, clusters }: Diagram, standIns: Map<string, DiagramNode>): Diagram {
  const kept = clusters.filter(({ id }) => !standIns.has(id.replace("cluster", "t")));
  const nearest = new Map<string | undefined, string | undefined>();
  for (const cluster of clusters)
    nearest.set(cluster.id, kept.includes(cluster) ? cluster.id : nearest.get(cluster.parent));
  const placed = new Map<string, DiagramNode>();
  for (const node of nodes) {
    const shown = standIns.get(node.id) ?? node;
    if (!placed.has(shown.id)) placed.set(shown.id, { ...shown, cluster: nearest.get(node.cluster) });
  }
  const links = new Map<string, DiagramEdge>();
  for (const edge of edges) {
    const [from, to] = [edge.from, edge.to].map((id) => standIns.get(id)?.id ?? id);
    const known = links.get(`${from} ${to}`);
    if (from !== to && (!known || known.kind === "order")) links.set(`${from} ${to}`, { ...edge, from, to });
  }
  return {
    nodes: [...placed.values()],
    edges: [...links.values()],
    clusters: kept.map(({ id, parent }) => ({ id, parent: nearest.get(parent) })),
  };
}

/** Files that the same nodes read and write become one. */
function foldFiles(diagram: Diagram): Diagram {
  const links = new Map<string, string[]>();
  for (const { from, to } of diagram.edges) {
    links.get(from)?.push(`>${to}`) ?? links.set(from, [`>${to}`]);
    links.get(to)?.push(from) ?? links.set(to, [from]);
  }
  const standIns = new Map<string, DiagramNode>();
  const files = diagram.nodes.filter((node) => node.kind === "file");
  for (const [first, ...more] of groupBy(files, ({ id }) => links.get(id)?.sort() ?? [])) {
    if (more.length === 0) continue;
    const others = more.map(({ name }) => name);
    const node = fileNode(first.id, first.name, first.cluster, others);
    for (const { id } of [first, ...more]) standIns.set(id, node);
  }
  return replace(diagram, standIns);
}

function foldSets(diagram: Diagram, sets: TaskView[][]): Diagram {
  const all = tasksOf(diagram.nodes);
  const standIns = new Map<string, DiagramNode>();
  for (const members of sets) {
    const node = groupNode(`g${members[0].id}`, formOf(members, all), summarise(members), members);
    for (const { id } of members) standIns.set(`t${id}`, node);
  }
  return foldFiles(replace(diagram, standIns));
}

/** One node for the parallel calls of each stage, and one for each repeated step. */
export function foldStages(diagram: Diagram, least = LEAST_IN_STAGE): Diagram {
  const tasks = tasksOf(diagram.nodes);
  const [depths, nestings] = [new Map<number, number>(), new Map<number | undefined, number>()];
  for (const { id, inputs, parent } of tasks) {
    depths.set(id, Math.max(0, ...inputs.map((input) => (depths.get(input) ?? 0) + 1)));
    nestings.set(id, (nestings.get(parent) ?? -1) + 1);
  }
  // Outer calls go first, since what join apps called is folded together only if they themselves are.
  const levels = groupBy(tasks, ({ id }) => nestings.get(id));
  const leaders = new Map<number | undefined, number>();
  const sets: TaskView[][] = [];
  for (const level of levels) {
    for (const calls of groupBy(level, ({ name, parent, isForeign }) => [
      name,
      leaders.get(parent) ?? parent,
      isForeign,
    ])) {
      const stages = groupBy(calls, ({ id }) => depths.get(id));
      for (const members of stages.length >= LEAST_REPEATS ? [calls] : stages) {
        if (members.length < least) continue;
        sets.push(members);
        for (const { id } of members) leaders.set(id, members[0].id);
      }
    }
  }
  return foldSets(diagram, sets);
}

/** One node for each app, wherever it was called. */
export function foldApps({ nodes, edges }: Diagram): Diagram {
  const sets = groupBy(tasksOf(nodes), ({ name, isForeign }) => [name, isForeign]);
  return foldSets(
    { nodes, edges: edges.filter(({ kind }) => kind !== "order"), clusters: [] },
    sets.filter(({ length }) => length > 1),
  );
}

/** One node for each join app that has succeeded with all that it called, unless it is all that there is to see. */
export function closeJoins(diagram: Diagram): Diagram {
  const standIns = new Map<string, DiagramNode>();
  const own = tasksOf(diagram.nodes).filter(({ isForeign }) => !isForeign);
  for (const { id } of diagram.clusters) {
    if (standIns.has(id.replace("cluster", "t"))) continue;
    const within = new Set<string | undefined>([id]);
    for (const inner of diagram.clusters) if (inner.parent && within.has(inner.parent)) within.add(inner.id);
    const nodes = diagram.nodes.filter(({ cluster }) => within.has(cluster));
    const members = tasksOf(nodes).sort((a, b) => a.id - b.id);
    if (members.length === own.length || members.some(({ state }) => state !== "done")) continue;
    const node = groupNode(`j${members[0].id}`, "join", summarise(members), members);
    for (const inner of nodes) standIns.set(inner.id, node);
  }
  return standIns.size > 0 ? replace(diagram, standIns) : diagram;
}
