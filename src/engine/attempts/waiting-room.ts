// Collecting garbage is the largest cost of many small tasks, and most of that is for what waits. So a plain task far back
// in a queue only holds its place, and gets its execution when that is about to be used.
import type { NamedExecutor } from "../../workers";
import { depthOf, type Task, type Work } from "../tasks/task";

const SHORTEST_QUEUE = 1000;

/** Stands for the work of all such tasks of one executor. */
class WaitingRoom implements Omit<Work, "leader"> {
  readonly members: Task[] = [];

  constructor(
    private readonly executor: NamedExecutor,
    private readonly begin: (task: Task) => void,
  ) {}

  leave(task: Task): void {
    task.work = undefined;
    this.executor.queue.release();
  }

  admit(task: Task): void {
    if (task.work !== this) return;
    this.leave(task);
    this.begin(task);
  }
}

/** Whether a call on small data, with no cache, has nothing to do until its turn, and that is far off. */
export function mayWait(task: Task): boolean {
  const { executors, options } = task.call;
  return (
    executors?.length === 1 &&
    executors[0].queue.length >= SHORTEST_QUEUE &&
    !executors[0].isInline &&
    task.spec.kind === "function" &&
    (options.concurrency ?? options.rate ?? options.priority) === undefined &&
    depthOf(task) === 0
  );
}

/** `begin` is the same for all tasks of an executor. */
export function holdPlace<E>(engine: E, task: Task, begin: (engine: E, task: Task) => void): void {
  const [executor] = task.call.executors!;
  executor.waitingRoom ??= new WaitingRoom(executor, begin.bind(undefined, engine));
  task.work = executor.waitingRoom as WaitingRoom;
  executor.queue.reserve(task);
}
