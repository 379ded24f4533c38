import { remember } from "../../support/memo";
import {
  latestOf,
  nodeIdOf,
  type RunView,
  type TaskInfo,
  type Traceback,
  withErrorOf,
} from "../../views/model";
import type { Failure } from "../tasks/task";
import { tracebackOf } from "./reports";

/** Past this, the details of a task have only the title of its error. */
const MOST_CHARACTERS = 60_000;

interface Made {
  traceback: Traceback;
  /** The same for two that differ only in their tasks and their first messages. */
  signature: string;
}

function make(failure: Failure, { id, attempt, worker }: TaskInfo): Made {
  const whole = tracebackOf(failure);
  const [first, ...causes] = whole.chain;
  const signature = JSON.stringify([{ ...first, message: "" }, causes, whole.callSite]);
  // What it has skipped is in the graph, and may grow.
  const skipped = { count: 0, names: [] };
  return { traceback: { ...whole, skipped, task: { ...whole.task!, id, attempt, worker } }, signature };
}

/** The traceback of each failed task that a view has a node for. */
export class OwnTracebacks {
  /** Each is made at the first view, and then lets go of its task. */
  private readonly known = new WeakMap<TaskInfo, Failure | Made>();

  note(info: TaskInfo, failure: Failure): void {
    if (!this.known.has(info)) this.known.set(info, failure);
  }

  addTo(view: RunView, shown: Set<TaskInfo>): void {
    const byNode = new Map([...shown].map((info) => [nodeIdOf(info), latestOf(info)]));
    const [tracebacks, positions] = [[] as Traceback[], new Map<unknown, number>()];
    let characters = 0;
    for (const task of view.tasks) {
      const info = task.state === "failed" ? byNode.get(task.id) : undefined;
      const known = info && this.known.get(info);
      if (!known) continue;
      const made = "signature" in known ? known : make(known, info);
      this.known.set(info, made);
      const { traceback, signature } = made;
      const canShare = withErrorOf(task, traceback).chain[0].message === traceback.chain[0].message;
      const key = canShare ? signature : made;
      if (!positions.has(key) && characters > MOST_CHARACTERS) continue;
      task.ownTraceback = remember(positions, key, () => {
        characters += signature.length + traceback.chain[0].message.length;
        return tracebacks.push(traceback) - 1;
      });
    }
    if (tracebacks.length > 0) view.ownTracebacks = tracebacks;
  }
}
