import { remember } from "../../support/memo";
import type { CellFiles } from "./cell-files";

/*
 * What is kept of cells and their runs. All that cells share is a set of slots, each of which holds one version at a time.
 * A slot is a top-level name, a global, an environment variable, or one of the kinds below.
 */

/** The slot that says which cell has declared a name or a type. */
export const DECLARED = "declared ";
/** Followed by the text of a statement, such as `Decimal.set`. */
export const SETTING = "setting ";
export const FILE = "file ";
/** A cell with `@module`. */
export const MODULE = "module ";

export interface Version {
  /** Equal for versions that no code could tell apart. */
  readonly token: string;
  /** None, if it is older than the library in this kernel. */
  readonly run?: Run;
  /** The slots that its functions use. */
  readonly uses?: string[];
  /** The packages that it is of or, for a setting, that it can affect. Such a one with none can affect any code. */
  readonly packages?: string[];
  /** How it came about, if it was not simply given. `stale` means that it holds objects which `run` has replaced. */
  readonly how?: "in place" | "stale";
  /** It holds objects, which an equal version from another cell would not share with the same names. */
  readonly hasIdentity?: boolean;
  /** Set once some other name has come to hold one of those objects, or may have. */
  sharing?: Sharing;
  readonly role?: "app" | "helper" | "type";
  /** For a setting: it cannot be taken back in the kernel. */
  readonly isLasting?: boolean;
}

/** The versions that may have objects in common all lead to one root. */
export interface Sharing {
  joined?: Sharing;
}

export function rootOf(sharing: Sharing): Sharing {
  while (sharing.joined) sharing = sharing.joined;
  return sharing;
}

/** One run of a cell. It holds no values. */
export interface Run {
  readonly cell: CellRecord;
  /** `Cell 3`. */
  readonly label: string;
  readonly typed: string;
  /** `refused` is by the compiler. */
  ending: "done" | "failed" | "stopped" | "refused";
  /** What each slot that it may have used held when it began. */
  readonly reads: Map<string, Version | undefined>;
  /** The same for declarations, whose types it needs and not their values. */
  readonly requires: Map<string, Version | undefined>;
  /** The same for all settings. */
  readonly settings: Map<string, Version>;
  readonly writes: Map<string, Version>;
  /** It has changed objects, or used some that several names hold. Equal ones from other cells would not have done. */
  usesIdentity?: boolean;
  /** If it has changed shared objects: which, and what each name held then. One that held others escaped the change. */
  spread?: { over: Sharing[]; held: Map<string, Version> };
  /** The names that it failed before. */
  unreached: string[];
  readonly specifiers: string[];
  readonly files: CellFiles;
}

export interface CellRecord {
  /** The notebook's, if the front end gives any. */
  readonly id: string | undefined;
  /** The latest that has ended. */
  run?: Run;
  /** As the notebook has it now, if it says so. */
  text?: string;
  isDeleted?: boolean;
  /** It was added to the notebook while this kernel ran. */
  isNew?: boolean;
}

/** Some slots, and all that the functions in them use. Those that are only `held` are not followed. */
export function reachedFrom(
  reads: Iterable<string>,
  held: Iterable<string>,
  versionOf: (slot: string) => Version | undefined,
): Set<string> {
  const reached = new Set(reads);
  for (const slot of reached) for (const used of versionOf(slot)?.uses ?? []) reached.add(used);
  for (const slot of held) reached.add(slot);
  return reached;
}

const cellTokens = new WeakMap<CellRecord, string>();
let lastCell = 0;

export const tokenOfCell = (cell: CellRecord): string => remember(cellTokens, cell, () => String(++lastCell));
