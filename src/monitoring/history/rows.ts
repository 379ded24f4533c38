import type { Sample } from "../../views";
import { callTextOf, round, shortArgsOf, type TaskInfo, type TaskView } from "../../views/model";
import type { Rows } from "./database";
import { type AttemptRecord, endOf } from "./spans";

const MOST_EDGES_PER_TASK = 1000;

type Details = Partial<TaskView> & { node?: number; isDropped?: boolean };

function detailsOf(info: TaskInfo): Details {
  const { fullArgs, label, result, error, kind, firstId, isDropped, gaveFail, why, ms } = info;
  return {
    ...{ fullArgs, label, result, error, isDropped, node: firstId, ms: round(ms) },
    kind: kind === "function" ? undefined : kind,
    why: why?.reason === "uncached" ? undefined : why,
    ...(gaveFail && { state: gaveFail, origin: undefined, isFail: true }),
  };
}

/** The latest task of each node, from a run's rows. Earlier releases wrote no details. */
export function tasksIn({ tasks, attempts, edges, details }: Omit<Rows, "samples">): TaskView[] {
  const byId = new Map<unknown, TaskView & Details>();
  for (const [id, name, state, origin, parent, call, submittedAt, endedAt] of tasks) {
    const args =
      typeof call === "string" && call.startsWith(`${name}(`) ? call.slice(`${name}(`.length, -1) : undefined;
    const known = { id, name, state, origin: origin ?? undefined, parent: parent ?? undefined, args };
    byId.set(id, { ...known, submittedAt, endedAt, kind: "function", inputs: [], attempt: 0 } as TaskView);
  }
  for (const [id, attempt, , worker, startedAt, ended, error] of attempts)
    Object.assign(byId.get(id) ?? {}, {
      attempt,
      worker: worker ?? undefined,
      startedAt,
      ms: Number(ended) - Number(startedAt),
      error: error ?? undefined,
    });
  for (const [id, text] of details) Object.assign(byId.get(id) ?? {}, JSON.parse(String(text)));
  const nodeOf = (id: unknown): number => byId.get(id)?.node ?? (id as number);
  for (const [id, input] of edges) byId.get(id)?.inputs.push(nodeOf(input));
  const byNode = new Map<number, TaskView>();
  for (const { isDropped, node, ...task } of byId.values()) {
    const id = node ?? task.id;
    if (isDropped) byNode.delete(id);
    else byNode.set(id, { ...task, id, parent: task.parent && nodeOf(task.parent) });
  }
  return [...byNode.values()];
}

/** What has happened in a run since it was last written. Rows are made only then, away from the tasks' path. */
export class PendingRows {
  readonly tasks: TaskInfo[] = [];
  readonly attempts: AttemptRecord[] = [];
  readonly samples: Sample[] = [];

  /** Takes the oldest `most` of each kind. */
  take(most: number): Rows {
    const tasks = this.tasks.splice(0, most);
    return {
      tasks: tasks.map((info) => {
        const { id, name, label, state, origin, parent, submittedAt, endedAt, why } = info;
        const call = callTextOf({ name, label, args: shortArgsOf(info) });
        return [id, name, state, origin, parent?.id, call, submittedAt, endedAt, why?.reason];
      }),
      attempts: this.attempts.splice(0, most).map((record) => {
        const { id, attempt, name, worker, startedAt, failure } = record;
        return [id, attempt, name, worker, startedAt, endOf(record), failure?.headline];
      }),
      edges: tasks.flatMap(({ id, inputs }) =>
        inputs.slice(0, MOST_EDGES_PER_TASK).map((input) => [id, input.id]),
      ),
      details: tasks.map((info) => [info.id, JSON.stringify(detailsOf(info))]),
      samples: this.samples.splice(0).map(({ time, cpu, bytes }) => [time, cpu, bytes]),
    };
  }
}
