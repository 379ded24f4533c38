import type { Sample } from "../../views";
import { callTextOf, type TaskInfo } from "../../views/model";
import type { Rows } from "./database";
import { type AttemptRecord, endOf } from "./spans";

const MOST_EDGES_PER_TASK = 1000;

/** What has happened in a run since it was last written. Rows are made only then, away from the tasks' path. */
export class PendingRows {
  readonly tasks: TaskInfo[] = [];
  readonly attempts: AttemptRecord[] = [];
  readonly samples: Sample[] = [];

  /** Takes the oldest `most` of each kind. */
  take(most: number): Rows {
    const tasks = this.tasks.splice(0, most);
    return {
      tasks: tasks.map((info) => [
        info.id,
        info.name,
        info.state,
        info.origin,
        info.parent?.id,
        info.args === undefined ? null : callTextOf(info),
        info.submittedAt,
        info.endedAt,
        info.why?.reason,
      ]),
      attempts: this.attempts.splice(0, most).map((record) => {
        const { id, attempt, name, worker, startedAt, failure } = record;
        return [id, attempt, name, worker, startedAt, endOf(record), failure?.headline];
      }),
      edges: tasks.flatMap(({ id, inputs }) =>
        inputs.slice(0, MOST_EDGES_PER_TASK).map((input) => [id, input.id]),
      ),
      samples: this.samples.splice(0).map(({ time, cpu, bytes }) => [time, cpu, bytes]),
    };
  }
}
