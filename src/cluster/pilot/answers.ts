import { isAllText, sizeInMessage } from "../../codec";
import { now } from "../../support/clock";
import type { Outcome } from "../../workers";
import { type FromPilot, type JobNews, MESSAGE_BYTES, type ResultRow } from "../queues/messages";
import type { JobListener } from "./kernel-pool";

/** A scheduler signals all processes of a job at once, so a failure may be the first sign of an eviction. */
const FAILURE_DELAY_MS = 100;

/** What a pilot tells one kernel, gathered into few messages. */
export class Answers implements JobListener {
  /** How many jobs have ended. */
  count = 0;
  private outbox: FromPilot[] = [];
  private outboxBytes = 0;
  private readonly failing = new Map<number, NodeJS.Timeout>();
  private isClosed = false;

  constructor(private readonly send: (messages: FromPilot[]) => Promise<void>) {}

  say(message: FromPilot): void {
    if (!this.isClosed && this.outbox.push(message) === 1) setImmediate(() => void this.flush());
  }

  tell(news: JobNews): void {
    if (news.type === "lost" || news.type === "displaced") this.fail(news.id, news);
    else this.say(news);
  }

  answered(id: number, worker: string, outcome: Outcome): void {
    const { type, value, ms, startedAt } = outcome;
    if (type === "failed") return this.fail(id, { type: "outcome", worker, outcome: { ...outcome, id } });
    this.count++;
    const last = this.outbox.at(-1);
    const row: ResultRow = [id, worker, value.text, ms, now() - startedAt];
    if (!isAllText(value) || outcome.seen) this.say({ type: "outcome", worker, outcome: { ...outcome, id } });
    else if (last?.type === "results") last.rows.push(...row);
    else this.say({ type: "results", rows: row });
    if ((this.outboxBytes += sizeInMessage(value)) > MESSAGE_BYTES) void this.flush();
  }

  /** The job has been stopped, so its failure is no news. */
  withhold(id: number): void {
    clearTimeout(this.failing.get(id));
    this.failing.delete(id);
  }

  /** Sends what it has, and no more. */
  close(): Promise<void> {
    this.isClosed = true;
    return this.flush();
  }

  /** For a kernel that has gone. */
  discard(): void {
    [this.isClosed, this.outbox] = [true, []];
  }

  private fail(id: number, message: FromPilot): void {
    this.count++;
    this.failing.set(
      id,
      setTimeout(() => (this.failing.delete(id), this.say(message)), FAILURE_DELAY_MS),
    );
  }

  private async flush(): Promise<void> {
    const messages = this.outbox;
    [this.outbox, this.outboxBytes] = [[], 0];
    if (messages.length > 0) await this.send(messages);
  }
}
