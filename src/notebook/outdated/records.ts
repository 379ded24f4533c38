import type { Setup } from "../../engine";
import type { CellFiles } from "../cached/cell-files";
import type { Part } from "./flow";

/** One run of a cell, as far as it matters to others. It holds no values. */
export interface Run {
  /** Later runs have higher ones. */
  readonly serial: number;
  readonly label: string;
  /** The notebook's id for the cell. */
  readonly id: string | undefined;
  readonly typed: string;
  readonly files: CellFiles;
  readonly readings: Map<string, NameReading>;
  readonly definitions: Map<string, Definition>;
  /** The serials of the runs that it has built on, however far back. */
  readonly ancestors: Set<number>;
  /** Those that its tasks and packages ran under. */
  setups: Pick<Setup, "codeDigest" | "digest" | "owner" | "text">[];
  isOver: boolean;
  /** The next run of the same cell. */
  successor?: Run;
  /** The notebook now has another text for the cell, or has it no more. */
  fate?: "edited" | "deleted";
}

/** A top-level name as one run of a cell gave it. */
export interface Definition {
  readonly name: string;
  /** None, if it is older than the library in this kernel, or no cell's. */
  readonly run?: Run;
  /** A hash of all that its value was made from. */
  provenance: string;
  /** Its signature when its cell ended. */
  initial: string;
  /** The runs that have changed its value since, each with a hash of what it did. */
  readonly changes: { run: Run; provenance: string }[];
  /** The names that the functions in its value use, and the values that it may have taken functions from. */
  readonly reaches: (Definition | string)[];
  /** What they change. */
  readonly effects: Part[];
  /** The values that it shares objects with. */
  readonly parts: (Part & { of: Definition })[];
  isChancy?: boolean;
  /** It is made by code whose functions keep variables between calls. */
  makesState?: boolean;
  hasState?: boolean;
  isCode?: boolean;
  isImport?: boolean;
}

/** A name as a run left it. */
export interface NameReading {
  definition: Definition;
  signature: string;
  /** How many of its changes had been made. */
  changes: number;
  isCode: boolean;
}

export function latestRun(run: Run): Run {
  while (run.successor) run = run.successor;
  return run;
}
