// The variables and properties of a package that calls assign. They are read again for each snapshot.
import { types } from "node:util";
import { remember } from "../support/memo";
import { type AnyFunction, sourceOf } from "./closure";
import { inspectFunction, type Scopes, scopeWith } from "./inspector";
import type { Holder, Place, Places } from "./places";
import { forEachPart, isObject } from "./routes";
import { type SlotUse, useOfVariable } from "./slots";
import { namesIn, namesInFile, READS, type Use } from "./usage";

/** Scopes that have been asked of the inspector in one round. */
type Round = Map<object, Scopes>;

/** A place in which one call may leave an object for a later one. */
export interface Slot<H extends Holder = Holder> {
  readonly place: Place<H>;
  /** What the walk found there, if the package may have started with that. */
  readonly first: unknown;
  /** The object whose property it is. */
  readonly holder?: object;
  value: unknown;
  read(round: Round): unknown;
  use(): SlotUse;
  /** The parts of its value that have their places from it, once that has changed. */
  parts?: unknown[];
}

const slotsOfPlaces = new WeakMap<Place, Slot>();

/** The slot that a place is, or whose object it is a part of, if later calls can tell what is in it. */
export function slotAt(place: Place): Slot | undefined {
  const around = slotsOfPlaces.get(place.from as Place);
  const slot = slotsOfPlaces.get(place) ?? (around?.use().isWrapped ? around : undefined);
  return slot && isRead(slot) ? slot : undefined;
}

/** The user can read a property of an export. */
function isRead(slot: Slot): boolean {
  const { readers, writers } = slot.use();
  return readers.length > 0 || (writers.length > 0 && slot.place.isPublic);
}

const isTable = (value: unknown): value is object =>
  types.isWeakMap(value) || types.isWeakSet(value) || types.isMap(value) || types.isSet(value);

/** A function that does nothing but return a variable is far quicker to ask than the inspector. */
const GETTER = /^(?!async\b)[\w$ ]*\(\)\s*(?:=>\s*([\w$]+)|(?:=>)?\s*\{\s*return ([\w$]+);?\s*\})$/;

/** Whether a function assigns a name that is not its own. */
function assigns(source: string, name: string): boolean {
  const word = String.raw`(?<![\w$.])${name.replaceAll("$", "\\$")}(?![\w$])`;
  return (
    new RegExp(String.raw`${word}\s*(\?\?|\|\|)?=(?![=>])`).test(source) &&
    !new RegExp(String.raw`^[^)]*${word}[^)=]*\)|\b(var|let|const)\s+${word}`).test(source)
  );
}

/** The variables of one name and file that may be slots, and what the walk has met of their functions. */
interface Candidates<H extends Holder> {
  all: { place: Place<H>; fn: object; value: unknown }[];
  isAssigned?: boolean;
  getter?: () => unknown;
}

export class Slots<H extends Holder> {
  private readonly all: Slot<H>[] = [];
  private readonly candidates = new Map<string, Map<string, Candidates<H>>>();
  private readonly sources = new Set<string>();

  /** `walk` takes a table that has come in place of another. */
  constructor(
    private readonly places: Places<H>,
    private readonly walk: (table: object, place: Place<H>, old: unknown) => void,
  ) {}

  /** Hears of each variable. `fn` sees it. */
  consider(place: Place<H>, fn: object, value: unknown): void {
    const { file, name } = place;
    const has = (use: Use): boolean => namesInFile(file, use).has(name);
    const mayBeRenewed = isTable(value) && has("renewed") && !has("unset");
    if (!mayBeRenewed && !(has("assigned") && READS.some(has))) return;
    const ofFile = remember(this.candidates, file, () => new Map<string, Candidates<H>>());
    remember(ofFile, name, () => ({ all: [] })).all.push({ place, fn, value });
  }

  /** Hears of each function, after the variables that it sees. */
  meet(fn: object, file: string): void {
    const ofFile = this.candidates.get(file);
    if (!ofFile) return;
    const source = sourceOf(fn as AnyFunction);
    this.sources.add(source);
    const [, short, long] = GETTER.exec(source) ?? [];
    for (const [name, candidates] of ofFile)
      if (name === (short ?? long)) candidates.getter = fn as () => unknown;
      else candidates.isAssigned ||= source.includes(name) && assigns(source, name);
  }

  /** The candidates that a function reads, if another with the same text has been met. */
  variablesOfTwin(fn: object, file: string): string[] {
    const ofFile = this.candidates.get(file);
    const source = ofFile && sourceOf(fn as AnyFunction);
    if (!source || !this.sources.has(source)) return [];
    const read = new Set(READS.flatMap((use) => [...namesIn(source, use)]));
    return [...read].filter((name) => ofFile.has(name));
  }

  /** Ends a walk. Parsing a file takes longer than walking it, so that is put off where a variable is cheap to read. */
  settle(): void {
    for (const [file, ofFile] of this.candidates)
      for (const [name, { all, isAssigned, getter }] of ofFile) {
        const use = (): SlotUse => useOfVariable(file, name);
        const quick = isAssigned && all.length === 1 && getter && sees(getter, name, all[0].fn) && getter;
        if (!isAssigned || !(quick || use().readers.length > 0 || use().isRenewed)) continue;
        for (const { place, fn, value } of all) {
          const inspect = (round: Round): unknown => {
            const scopes = remember(round, fn, () => inspectFunction(fn).scopes);
            return scopeWith(scopes, name)?.[name];
          };
          const first = namesInFile(file, "unset").has(name) ? undefined : value;
          place.isReassigned = true;
          this.add({ place, first, value, read: quick || inspect, use });
        }
      }
    this.candidates.clear();
    this.sources.clear();
  }

  addProperty(place: Place<H>, holder: object, key: PropertyKey, use: () => SlotUse): void {
    const read = (): unknown => Reflect.get(holder, key);
    const value = read();
    this.add({ place, holder, first: value, value, read, use });
  }

  private add(slot: Slot<H>): void {
    this.all.push(slot);
    slotsOfPlaces.set(slot.place, slot);
  }

  /** Gives what is in the slots now their places, and takes these from what has left. */
  read(): void {
    if (this.all.length === 0) return;
    const round: Round = new Map();
    let hasMoved = false;
    for (const slot of this.all) {
      const value = slot.read(round);
      if (value === slot.value || !(isObject(value) || isObject(slot.value))) continue;
      this.move(slot, value);
      hasMoved = true;
    }
    // All of them, since an object may have left one slot and still be in another.
    if (hasMoved) for (const slot of this.all) if (slot.parts) this.place(slot);
  }

  private move(slot: Slot<H>, value: unknown): void {
    const { place, value: old } = slot;
    slot.value = value;
    if (slot.use().isRenewed && isTable(value)) return this.walk(value, place, old);
    if (!isRead(slot)) return;
    for (const left of [old, ...(slot.parts ?? [])]) {
      const known = this.places.opened(left);
      if ((known === place && !place.aliases) || known?.from === place) this.places.delete(left as object);
    }
    slot.parts = [];
  }

  private place(slot: Slot<H>): void {
    const { place, value } = slot;
    const put = (each: unknown, there: Place<H>): boolean => {
      const known = this.places.get(each);
      // A constant of the package has a surer place.
      if (!isObject(each) || (known?.isFixed && known.from !== place)) return false;
      this.places.set(each, there);
      return true;
    };
    put(value, place);
    const parts: unknown[] = (slot.parts = []);
    if (slot.use().isWrapped && isObject(value) && !types.isProxy(value))
      forEachPart(
        value,
        (turn, part) => turn[0] !== "prototype" && put(part, place.inside(turn)) && parts.push(part),
      );
  }
}

/** Whether two functions have a variable from scopes of the same form. */
function sees(getter: object, name: string, other: object): boolean {
  const [a, b] = [getter, other].map((fn) => Object.keys(scopeWith(inspectFunction(fn).scopes, name) ?? {}));
  return a.join() === b.join();
}
