import { WorkerLost } from "../../support/errors";
import { warnOnce } from "../../support/log";
import { formatDuration } from "../../views/format";
import type { Attempt } from "../../workers";
import type { Assignment, RemotePilot } from "./remote-pilot";

/** How a pilot went. */
export interface Loss {
  /** By its time limit or from outside, and not by a crash. */
  wasTaken: boolean;
  /** Completes "The pilot …". */
  how: string;
  /** Its block's limit in milliseconds, if that is known. */
  walltime?: number;
}

/** A task that has lost this many pilots may well be what kills them. */
const MOST_MOVES = 10;
/** Schedulers warn before the limit, and a block's start is seen late. */
const slackOf = (walltime: number): number => Math.min(walltime / 2, walltime / 10 + 3000);

/** Decides whether a task whose pilot has gone starts again on another. */
export class Moves {
  private readonly counts = new WeakMap<Attempt, number>();

  /** How many pilots it has lost. */
  of(attempt: Attempt): number {
    return this.counts.get(attempt) ?? 0;
  }

  /** Returns the error that ends the attempt, or nothing if it may move. */
  note(
    { attempt, isStarted, startedAt }: Assignment,
    pilot: RemotePilot,
    loss: Loss,
  ): WorkerLost | undefined {
    const { wasTaken, how, walltime } = loss;
    const count = this.of(attempt) + 1;
    this.counts.set(attempt, count);
    const lost = `The pilot on ${pilot.host} ${how} while it had "${attempt.name}"`;
    if (isStarted && !wasTaken)
      return new WorkerLost(`${lost}.\nIf this can happen by chance, give the app \`retries\`.`);
    const blockStartedAt = pilot.block.startedAt ?? pilot.cameAt;
    if (walltime && startedAt && Date.now() - blockStartedAt >= walltime - slackOf(walltime)) {
      const limit = `\`walltime\` of ${formatDuration(walltime)}`;
      if (!pilot.isInherited && startedAt - pilot.cameAt <= slackOf(walltime))
        return new WorkerLost(
          `"${attempt.name}" had a whole block, and was still running at its ${limit}.\n` +
            "Give the provider a longer `walltime`, or split the task.",
        );
      warnOnce(
        `a block reached its ${limit} while it ran "${attempt.name}", which starts again from its beginning on another.`,
        `walltime ${attempt.name}`,
      );
    }
    if (count < MOST_MOVES) return undefined;
    const advice = wasTaken ? "It may need a longer `walltime`." : "It may be what ends them.";
    return new WorkerLost(`${lost}, which has now lost ${count} pilots.\n${advice}`);
  }
}
