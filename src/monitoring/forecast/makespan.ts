import FastPriorityQueue from "fastpriorityqueue";
import { remember } from "../../support/memo";
import { type Ready, ReadyQueue } from "../../workers";

/** A job's share of something that there is only so much of, such as an executor's workers. */
export interface Claim {
  /** Claims with one name are on the same thing. */
  name: string;
  amount: number;
  limit: number;
  /** How long it is held from the job's start, if not until its end. */
  ms?: number;
}

export interface SimulatedJob {
  ms: number;
  /** The positions of the jobs that it waits for. */
  after: number[];
  /** Jobs that share one list wait in one queue, so few lists make it quick. */
  claims: Claim[];
  priority: number;
}

interface Waiting extends Ready {
  job: SimulatedJob;
  priority: number;
  depth: number;
  inputs: number;
  dependants: Waiting[];
}

const goesBefore = (a: Waiting, b: Waiting): boolean => (a.priority - b.priority || a.depth - b.depth) > 0;

/** How long jobs take in all, if each starts as soon as its inputs and claims allow, in the order of a ready queue. */
export function makespan(jobs: SimulatedJob[]): number {
  const all = jobs.map((job): Waiting => {
    const { priority, after } = job;
    return { job, priority, depth: 0, inputs: after.length, dependants: [], isQueued: false };
  });
  for (const each of all) for (const input of each.job.after) all[input].dependants.push(each);
  const queues = new Map<Claim[], ReadyQueue<Waiting>>();
  const held = new Map<string, number>();
  const events = new FastPriorityQueue<{ at: number; happen(): void }>((a, b) => a.at < b.at);
  let [time, end] = [0, 0];

  const enqueue = (each: Waiting): void =>
    remember(queues, each.job.claims, () => new ReadyQueue()).add(each);
  const hold = (name: string, amount: number): void => void held.set(name, (held.get(name) ?? 0) + amount);
  // One that asks for more than there is runs alone.
  const fits = ({ name, amount, limit }: Claim): boolean =>
    !held.get(name) || held.get(name)! + amount <= limit;
  const next = (): Waiting | undefined => {
    let best: Waiting | undefined;
    for (const [claims, queue] of queues) {
      const front = queue.peek();
      if (!front) queues.delete(claims);
      else if (claims.every(fits) && (!best || goesBefore(front, best))) best = front;
    }
    return best && queues.get(best.job.claims)!.take();
  };
  const start = ({ job, depth, dependants }: Waiting): void => {
    for (const { name, amount, ms = job.ms } of job.claims) {
      hold(name, amount);
      events.add({ at: time + ms, happen: () => hold(name, -amount) });
    }
    const happen = (): void => {
      end = time;
      for (const dependant of dependants) {
        dependant.depth = Math.max(dependant.depth, depth + 1);
        if (--dependant.inputs === 0) enqueue(dependant);
      }
    };
    events.add({ at: time + job.ms, happen });
  };

  for (const each of all) if (each.inputs === 0) enqueue(each);
  for (;;) {
    for (let each; (each = next());) start(each);
    if (events.isEmpty()) return end;
    time = events.peek()!.at;
    while (events.peek()?.at === time) events.poll()!.happen();
  }
}
