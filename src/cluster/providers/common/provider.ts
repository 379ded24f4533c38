import type { Channel } from "./channel";

/** A request for one block: a group of machines that come and go together. */
export interface BlockRequest {
  /** Unique, and made of lower-case letters, digits and dashes: fit for the name of a job or a machine. */
  name: string;
  /** The folder, on the far side of a channel, under which the block's files may go. It may start with `~/`. */
  workingDir(channel?: Channel): string;
  /** @internal The library's folder on this machine. */
  flowDir: string;
  /**
   * The `sh` script that runs a pilot, to be run once on each machine. It holds the secrets of the
   * queue, so keep it off command lines and out of listings. Give the channel that the block goes through, if any.
   */
  script(channel?: Channel): Promise<string>;
}

/**
 * - `cancelled`: taken away, by its time limit, by pre-emption or by somebody's command
 * - `unknown`: the platform said something that the provider does not understand
 */
export type BlockState = "pending" | "running" | "ended" | "failed" | "cancelled" | "unknown";

/** What a provider knows of one block. */
export interface BlockReport {
  state: BlockState;
  /** Why it waits, or why it ended, in the platform's words. */
  reason?: string;
  /** @internal It still runs, but is on its way out. */
  isEnding?: boolean;
}

/** Gets and releases blocks of machines. A method that cannot do its job throws, and must not hang. */
export interface Provider {
  name: string;
  /** How many pilots a block starts. Default: 1. */
  nodesPerBlock?: number;
  /** What each pilot may use, if that is less than its machine has. */
  coresPerNode?: number;
  /** Milliseconds between calls of `status`. Default: 5,000. */
  pollInterval?: number;
  /** Returns the platform's id for the block. If it throws an error with `isAtLimit: true`, the block waits and is offered again. */
  submit(block: BlockRequest): Promise<string>;
  /** By id. A block that is left out has vanished. */
  status(ids: string[]): Promise<Record<string, BlockReport | undefined>>;
  /** Releases a block and whatever was made for it. It is also called for blocks that have ended. */
  cancel(id: string): Promise<void>;
  /** The end of what the block's script wrote to standard error. */
  stderr?(id: string): Promise<string>;
  /** A program and its arguments that do what `cancel` does. It is run if the kernel dies first. */
  cancelCommand?(id: string): string[];
  /** @internal What it holds in memory about a block, fit for JSON. */
  noteOf?(id: string): unknown;
  /** @internal Takes over a block of an earlier kernel, by its note. Returns the channel that it goes through, if any. */
  adopt?(id: string, note: unknown): Channel | void;
  /** @internal What it was made from, by which `configure` tells whether it has changed. */
  settings?: unknown;
  /** @internal Its pilots reach Redis through a tunnel, so that Redis can stay on loopback. */
  isTunnelled?: boolean;
}

/** Whether `submit` threw because the user has as many jobs as the site allows. */
export const isAtLimit = (error: unknown): boolean =>
  (error as { isAtLimit?: unknown } | null)?.isAtLimit === true;

export const markAtLimit = (error: unknown): Error => Object.assign(error as Error, { isAtLimit: true });

export function isProvider(value: unknown): value is Provider {
  return ["submit", "status", "cancel"].every(
    (method) => typeof (value as Record<string, unknown> | null)?.[method] === "function",
  );
}
