import { types } from "node:util";
import { findKnownExport, ImportedBinding, Unavailable } from "../../capture";
import { DataFile } from "../../io";
import { isError } from "../../support/text";
import { isAdapted } from "../adapters";
import { hiddenStateOf } from "../builtins";
import { prototypeOf } from "../decode/guards";
import { serializerFor } from "../encode/encode-special";
import type { Encoder } from "../encode/encoder";
import { extraKeys, hasHoles } from "../encode/lists";
import { ENCODING } from "../encoding";
import { keptOutOfBulks } from "../packages/originals";
import { placeInPool, stateOfClass } from "../packages/package-identity";
import { type Kind, MOST_SHAPES } from "./format";
import { MOST_RECORD_KEYS } from "./weight";

/** Past so many shapes in a column, each object's keys are written with it. */
const MOST_RECORD_SHAPES = 64;
const NO_KEYS: string[] = [];

/** The objects of one shape in a column, taken apart. */
export class Group {
  count = 0;
  readonly sizes: number[] = [];
  /** Each column is in pieces, so that arrays need not be copied. */
  readonly columns: unknown[][][];

  constructor(
    readonly kind: Kind,
    readonly isFrozen: boolean,
    /** `undefined` for the usual one. */
    readonly prototype: object | null | undefined,
    readonly keys: string[],
    readonly first: object,
  ) {
    const count = { record: keys.length, date: 0, array: 1, set: 1, map: 2, object: 2 }[kind];
    this.columns = [];
    while (this.columns.length < count) this.columns.push(kind === "record" ? [[]] : []);
  }

  /** `keys` and `values` are for a record or an object. */
  add(value: object, keys: string[] = NO_KEYS, values: unknown[] = NO_KEYS): void {
    const { kind, columns } = this;
    this.count++;
    if (kind === "record") for (let at = 0; at < keys.length; at++) columns[at][0].push(values[at]);
    else if (kind === "date") this.sizes.push(Date.prototype.getTime.call(value));
    else if (kind === "array") this.addPieces(value as unknown[]);
    else if (kind === "set") this.addPieces([...Set.prototype.values.call(value)]);
    else if (kind === "object") this.addPieces(keys, values.slice(0, keys.length));
    else this.addPieces([...Map.prototype.keys.call(value)], [...Map.prototype.values.call(value)]);
  }

  private addPieces(first: unknown[], second?: unknown[]): void {
    this.sizes.push(first.length);
    this.columns[0].push(first);
    if (second) this.columns[1].push(second);
  }
}

/** Reads an object's properties into `values`, if they are all data, and either all ordinary or all frozen. */
export function readProperties(value: object, keys: string[], isFrozen: boolean, values: unknown[]): boolean {
  for (let at = 0; at < keys.length; at++) {
    const property = Object.getOwnPropertyDescriptor(value, keys[at])!;
    if (property.writable !== !isFrozen || property.configurable === isFrozen || !property.enumerable)
      return false;
    // What has methods may be a module or a prototype, and they may need it for `super`.
    if (typeof property.value === "function") return false;
    values[at] = property.value;
  }
  return true;
}

function areSame(a: string[], b: string[]): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}

const isExotic = (value: object): boolean =>
  Array.isArray(value) ||
  ArrayBuffer.isView(value) ||
  types.isMap(value) ||
  types.isSet(value) ||
  types.isDate(value) ||
  types.isRegExp(value) ||
  types.isBoxedPrimitive(value) ||
  isError(value);

/** Sorts objects into groups, if nothing of them would be lost there. */
export class Sorter {
  private readonly values: unknown[] = [];
  private readonly verdicts = new Map<object, boolean>();

  constructor(private readonly encoder: Encoder) {}

  /** Adds an object that is no proxy to one of the groups, or to a new one, and returns its index. -1 if it must stay outside. */
  place(value: object, groups: Group[]): number {
    if (this.encoder.serializers.length > 0 && serializerFor(this.encoder, value)) return -1;
    const prototype = prototypeOf(value);
    if (keptOutOfBulks.has(value)) return -1;
    if (prototype === Object.prototype) return this.placeRecord(value, undefined, groups);
    if (prototype === null) return types.isExternal(value) ? -1 : this.placeRecord(value, null, groups);
    if (prototype === Array.prototype) {
      if (!Array.isArray(value) || hasHoles(value) || extraKeys(value).length > 0) return -1;
      const isFrozen = !Object.isExtensible(value);
      return isFrozen && !Object.isFrozen(value) ? -1 : this.join(groups, value, "array", isFrozen);
    }
    if (findKnownExport(value)) return -1;
    let kind: Kind | undefined;
    if (prototype === Date.prototype && types.isDate(value)) kind = "date";
    else if (prototype === Map.prototype && types.isMap(value)) kind = "map";
    else if (prototype === Set.prototype && types.isSet(value)) kind = "set";
    else
      return this.isOrdinary(prototype, value) &&
        !isExotic(value) &&
        !placeInPool(value, stateOfClass(prototype, this.encoder))
        ? this.placeRecord(value, prototype, groups)
        : -1;
    return Reflect.ownKeys(value).length === 0
      ? this.join(groups, value, kind, !Object.isExtensible(value))
      : -1;
  }

  private isOrdinary(prototype: object, instance: object): boolean {
    let verdict = this.verdicts.get(prototype);
    if (verdict !== undefined) return verdict;
    verdict =
      !hiddenStateOf(prototype, (fn) => this.encoder.isKnown(fn)) &&
      !(ENCODING in prototype) &&
      !isAdapted(instance) &&
      ![DataFile, ImportedBinding, Unavailable, Promise, ArrayBuffer].some(
        (type) => instance instanceof type,
      );
    this.verdicts.set(prototype, verdict);
    return verdict;
  }

  private placeRecord(value: object, prototype: Group["prototype"], groups: Group[]): number {
    // These two are quicker than `Reflect.ownKeys`.
    if (Object.getOwnPropertySymbols(value).length > 0) return -1;
    const keys = Object.getOwnPropertyNames(value);
    const isFrozen = !Object.isExtensible(value);
    if (!readProperties(value, keys, isFrozen, this.values)) return -1;
    // Only what has a visit of its own can tell that a promise is a package's.
    const isOfPackage = prototype && stateOfClass(prototype, this.encoder);
    if (isOfPackage && keys.some((_, at) => this.values[at] instanceof Promise)) return -1;
    const kind = keys.length > MOST_RECORD_KEYS ? "object" : "record";
    return this.join(groups, value, kind, isFrozen, prototype, keys);
  }

  private join(
    groups: Group[],
    value: object,
    kind: Kind,
    isFrozen: boolean,
    prototype?: Group["prototype"],
    keys = NO_KEYS,
  ): number {
    let index = 0;
    for (; index < groups.length; index++) {
      const group = groups[index];
      if (group.kind !== kind || group.isFrozen !== isFrozen || group.prototype !== prototype) continue;
      if (kind !== "record" || areSame(group.keys, keys)) break;
    }
    if (index === groups.length) {
      if (kind === "record" && index >= MOST_RECORD_SHAPES)
        return this.join(groups, value, "object", isFrozen, prototype, keys);
      if (index === MOST_SHAPES) return -1;
      groups.push(new Group(kind, isFrozen, prototype, kind === "record" ? keys : NO_KEYS, value));
    }
    groups[index].add(value, keys, this.values);
    return index;
  }
}
