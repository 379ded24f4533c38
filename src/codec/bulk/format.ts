/**
 * The bytes of a "bulk" node. They are stored and hashed, so they depend on the value alone, and any
 * change here or in the rules that choose between forms changes cache keys. All is little-endian.
 *
 * A *column* is a list of values. Its objects are the bulk's *members*, numbered from 0 in the order
 * of writing. Those of one column that have one shape are a *group*, whose content is more columns:
 *
 * | kind | size | columns |
 * | --- | --- | --- |
 * | array, set | length | the items of all |
 * | map, object | entries | the keys of all; the values of all |
 * | record | none | one for each key; under `FEWEST_SPLIT` records, those joined into one |
 * | date | time | none |
 *
 * The bytes are the root's shape and then the columns of each group, the root's first, in the order
 * that the groups were met. The root's size is in the node's facts, and every count follows from
 * what comes before.
 *
 * - column: u8 count of shapes; the shapes; u8 type of every value, or `MIXED` and a u8 type for each;
 *   then what the values of each type need, in turn: numbers; strings; strings of the bigints, in
 *   hexadecimal; numbers of members; numbers of outside references; numbers, in pairs, of an outside
 *   reference to another bulk and of its member; for each shape but a record's, numbers of the sizes
 * - shape: u8 index in `KINDS`; u8 1 if frozen; u32 prototype; for a record, u8 count and strings of its keys
 * - numbers: u8 width; zeros up to a multiple of it; each as u8, i32 or f64, the least that holds them all
 * - strings: u32 count of distinct ones, or 0 for no dictionary; texts of those, or of all; with a
 *   dictionary, numbers of each one's place in it
 * - texts: numbers of their lengths in UTF-16 units; then runs, each ending with the text that brings it to
 *   `RUN_LENGTH`: u8 index in `ENCODINGS`, u32 count of bytes, the bytes
 *
 * An empty column or list takes no bytes.
 */
export const TYPE = {
  undefined: 0,
  null: 1,
  false: 2,
  true: 3,
  number: 4,
  string: 5,
  bigint: 6,
  /** A member that has been written before. */
  member: 7,
  outside: 8,
  /** A member of another bulk. */
  foreign: 9,
  /** A new member, of the column's first shape. The other shapes follow. */
  shape: 10,
} as const;

export const MIXED = 255;
export const MOST_SHAPES = MIXED - TYPE.shape;

/** A record's keys are in its shape. An object has too many or too odd ones for that. */
export const KINDS = ["array", "set", "map", "object", "record", "date"] as const;
export type Kind = (typeof KINDS)[number];

/** From `outside` on, it is that outside reference. */
export const PROTOTYPE = { usual: 0, none: 1, outside: 2 };

export interface Shape {
  kind: Kind;
  isFrozen: boolean;
  prototype: number;
  keys: string[];
}

/** A tree would otherwise have a column for every node. */
export const FEWEST_SPLIT = 16;

/** A decoded string may keep its whole run alive. */
export const RUN_LENGTH = 2048;
