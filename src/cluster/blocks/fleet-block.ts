import { formatDuration } from "../../views/format";
import type { BlockStatus } from "../../views/model";
import type { Channel } from "../providers/common/channel";
import type { BlockReport } from "../providers/common/provider";

export interface Block {
  name: string;
  /** The provider's, once it has answered. */
  id?: string;
  channel?: Channel;
  report: BlockReport;
  /** A pilot of it has been heard, so whatever happens to it later is no failure to start. */
  hasStarted: boolean;
  isLeaving: boolean;
  /** The site has no room for it now, and it waits here to be offered again. */
  isRefused?: boolean;
  /** When it last had a task, or was asked for. */
  busyAt: number;
  /** Since when it has been running, or may have been for all that we can read. */
  dueSince?: number;
  /** The last look that could be read found it waiting. */
  isQueued?: boolean;
  /** When it was first known to run, from which its walltime is counted. */
  startedAt?: number;
  /** Looks in a row that did not list it. */
  absences: number;
  submitting?: Promise<void>;
  releasing?: Promise<void>;
  disarm?(): void;
}

/** What a later kernel needs to take a block over. It is fit for JSON. */
export interface KeptBlock {
  name: string;
  id: string;
  note: unknown;
  cancelCommand?: string[];
  hasStarted: boolean;
  startedAt?: number;
}

/** A platform may take a moment to list a new job. */
const MOST_ABSENCES = 2;
const VANISHED = "it vanished: the platform no longer lists it";

export const idOf = ({ id, name }: Block): string => id ?? name;

export function newBlock(name: string, hasStarted = false): Block {
  const report: BlockReport = { state: hasStarted ? "running" : "pending" };
  return { name, report, hasStarted, isLeaving: false, busyAt: Date.now(), absences: 0 };
}

export function blockStatusOf(block: Block): BlockStatus {
  const { report, isLeaving, hasStarted } = block;
  const state = isLeaving ? "leaving" : report.state === "running" && !hasStarted ? "starting" : report.state;
  return { id: idOf(block), state, reason: report.reason };
}

/** Takes in one look at a block. Returns why it is lost, if it is. */
export function noteReport(
  block: Block,
  report: BlockReport | undefined,
  startTimeout: number,
): { why: string; wasTaken?: boolean } | undefined {
  const { state, reason }: BlockReport = report ?? { state: "unknown", reason: VANISHED };
  block.absences = report ? 0 : block.absences + 1;
  if (block.absences >= MOST_ABSENCES) return { why: VANISHED };
  if (state === "ended" || state === "failed" || state === "cancelled") {
    const wasTaken = state === "cancelled";
    return { why: `it ${wasTaken ? "was cancelled" : state}${reason ? ` (${reason})` : ""}`, wasTaken };
  }
  if (!block.hasStarted || state !== "pending") block.report = { state, reason };
  if (state === "running") block.startedAt ??= Date.now();
  // A look that cannot be read changes nothing: a job keeps its place in the queue, however long that lasts.
  if (state !== "unknown") block.isQueued = state === "pending";
  block.dueSince = block.isQueued ? undefined : (block.dueSince ?? Date.now());
  if (block.hasStarted || Date.now() - (block.dueSince ?? Infinity) <= startTimeout) return undefined;
  const unheard = `no pilot was heard within ${formatDuration(startTimeout)}`;
  return state === "unknown"
    ? { why: `${unheard}, and its state cannot be read: ${reason}` }
    : { why: `${unheard} of its start. Can its nodes reach Redis?` };
}
