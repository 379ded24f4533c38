import { formatCount, plural } from "../format";
import { describePace } from "../model/pace";
import { sumOf, type TaskView, totalCounts, UNDER_WAY } from "../model/run-view";
import { type Diagram, type GroupNode, type TaskNode, taskNode } from "./diagram";
import type { NodeLook } from "./node-svg";

/** Tasks that are folded in a graph, drawn under it, where they can come and go without moving it. */
export interface TaskList {
  id: "open" | "failed" | "running";
  title: string;
  nodes: TaskNode[];
}

export const LIST_GAP = 6;
/** The lists that are shown unasked. */
const STANDING = { failed: { word: "Failed", rows: 2 }, running: { word: "Running", rows: 1 } };

/** Of one width, so that they line up. */
function nodesOf(tasks: TaskView[]): TaskNode[] {
  const nodes = tasks.map((task) => taskNode(task));
  const width = Math.max(...nodes.map((node) => node.width));
  return nodes.map((node) => ({ ...node, width }));
}

function firstRows(id: keyof typeof STANDING, tasks: TaskView[], total: number, width: number): TaskList {
  const { word, rows } = STANDING[id];
  const nodes = nodesOf(tasks);
  const perRow = Math.max(Math.floor((width + LIST_GAP) / ((nodes[0]?.width ?? 0) + LIST_GAP)), 1);
  const shown = nodes.slice(0, rows * perRow);
  const part = shown.length > 0 && shown.length < total ? `: ${shown.length} of ${formatCount(total)}` : "";
  return { id, title: word + part, nodes: shown };
}

function listOf({ group, members, form }: GroupNode, { now }: NodeLook, listed: Set<TaskView>): TaskList {
  const total = sumOf(group.counts);
  const count =
    members.length < total ? `${members.length} of ${plural(total, "task")}` : plural(total, "task");
  const title =
    form === "foreign"
      ? group.name
      : [`${group.name}: ${count}`, describePace([group], now)].filter(Boolean).join(" · ");
  return { id: "open", title, nodes: nodesOf(members.filter((task) => !listed.has(task))) };
}

/** The tasks in groups that have failed or are running, and those of the group that is open. */
export function taskLists({ nodes }: Diagram, look: NodeLook, width: number, openId?: string): TaskList[] {
  const groups = nodes.filter((node) => node.kind === "group");
  const open = groups.find(({ id }) => id === openId);
  const own = groups.filter((node) => node.form !== "foreign");
  const counts = totalCounts(own.map(({ group }) => group));
  const inState = (state: string): TaskView[][] =>
    own.map(({ members }) => members.filter((task) => task.state === state));
  const lists: TaskList[] = [];
  if (counts.failed) {
    // The first of each group leads, so that one group's many do not hide another's one.
    const failed = inState("failed");
    const tasks = [...failed.flatMap((some) => some.slice(0, 1)), ...failed.flatMap((some) => some.slice(1))];
    lists.push(firstRows("failed", tasks, counts.failed, width));
  }
  // It stays while it may be needed, so that what is under it does not jump between two tasks.
  if (!look.isOver && sumOf(counts, UNDER_WAY) > 0) {
    const tasks = inState("running")
      .flat()
      .sort((a, b) => a.startedAt! - b.startedAt!);
    lists.push(firstRows("running", tasks, counts.running ?? 0, width));
  }
  if (!open) return lists;
  // Last, so that opening a group moves nothing. It may scroll, so its failures stay where they are.
  const failed = new Set(counts.failed ? lists[0].nodes.map(({ task }) => task) : []);
  return [...lists, listOf(open, look, failed)];
}
