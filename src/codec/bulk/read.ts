import { bytesOf } from "../bytes";
import { compactFactsOf, FIRST_OUTSIDE } from "../compact";
import type { Field, Node } from "../nodes";
import { FEWEST_SPLIT, MIXED, PROTOTYPE, type Shape, TYPE } from "./format";
import { arrayFor, type Numbers, Reader } from "./reader";

export type Column = unknown[] | Numbers;

export interface Group<T> {
  shape: Shape;
  objects: T[];
  sizes: Numbers;
}

/** What is made of a bulk's objects: values, nodes, or a comparison. */
export interface Builder<T> {
  /** A function that makes each of `count` empty objects, from its size and its number as a member. */
  maker(shape: Shape, count: number): (size: number, member: number) => T;
  /** The columns may be views of the bulk's bytes, and must not be kept. */
  fill(group: Group<T>, columns: Column[]): void;
}

/** What stands for the things that a bulk only refers to. */
export interface Outside {
  value(field: Field): unknown;
  member(bulk: Node, index: number): unknown;
}

/** A shape's prototype, as an ordinary node would have it. */
export function prototypeField(bulk: Node, { prototype }: Shape): Field {
  if (prototype >= PROTOTYPE.outside) return bulk.fields[FIRST_OUTSIDE + prototype - PROTOTYPE.outside];
  return prototype === PROTOTYPE.usual ? null : false;
}

const CONSTANTS = [undefined, null, false, true];

/** A value that is left out until `link`. `member` is -1 for the outside reference itself. */
type Gap = [column: unknown[], at: number, reference: number, member: number];

/** All the members of a bulk. Those that need nothing from outside are filled at once. */
export class OpenBulk<T> {
  readonly members: T[] = [];
  private readonly groups: (Group<T> | undefined)[] = [];
  private readonly gaps: Gap[] = [];
  private readonly unlinked: [Group<T>, Column[]][] = [];

  /** `root` is empty so far. */
  constructor(
    private readonly node: Node,
    root: T,
    private readonly builder: Builder<T>,
  ) {
    const reader = new Reader(bytesOf((node as Node<"bulk">).content));
    const { groups, gaps } = this;
    groups.push({
      shape: reader.shape(),
      objects: [root],
      sizes: Float64Array.of(compactFactsOf(node).length),
    });
    for (let at = 0; at < groups.length; at++) {
      const [group, before] = [groups[at]!, gaps.length];
      groups[at] = undefined;
      const columns = this.columnsOf(reader, group);
      if (gaps.length === before) this.fill(group, columns);
      else {
        const copies = columns.map((column) => (Array.isArray(column) ? column : column.slice()));
        this.unlinked.push([{ ...group, sizes: group.sizes.slice() }, copies]);
      }
    }
  }

  /** Fills the objects that refer outside. It is a step of its own since what is there may refer to members. */
  link(outside: Outside): void {
    for (const [column, at, reference, member] of this.gaps.splice(0)) {
      const field = this.node.fields[FIRST_OUTSIDE + reference];
      column[at] = member < 0 ? outside.value(field) : outside.member(field as Node, member);
    }
    for (const [group, columns] of this.unlinked.splice(0)) this.fill(group, columns);
  }

  private fill(group: Group<T>, columns: Column[]): void {
    const { keys } = group.shape;
    const { length } = group.objects;
    const part = (_: string, index: number): Column => columns[0].slice(index * length, (index + 1) * length);
    this.builder.fill(group, columns.length < keys.length ? keys.map(part) : columns);
  }

  private columnsOf(
    reader: Reader,
    { shape: { kind, keys }, objects: { length }, sizes }: Group<T>,
  ): Column[] {
    if (kind === "date") return [];
    if (kind === "record")
      return length < FEWEST_SPLIT
        ? [this.column(reader, length * keys.length)]
        : keys.map(() => this.column(reader, length));
    let total = 0;
    for (let at = 0; at < length; at++) total += sizes[at];
    const first = this.column(reader, total);
    return kind === "array" || kind === "set" ? [first] : [first, this.column(reader, total)];
  }

  private column(reader: Reader, length: number): Column {
    if (length === 0) return [];
    const shapes: Shape[] = [];
    for (let left = reader.byte(); left > 0; left--) shapes.push(reader.shape());
    const only = reader.byte();
    if (only === TYPE.number) return reader.numbers(length);
    if (only === TYPE.string) return reader.strings(length);

    const types = only === MIXED ? reader.bytes(length) : undefined;
    const counts = new Array<number>(TYPE.shape + shapes.length).fill(0);
    if (types) for (let at = 0; at < length; at++) counts[types[at]]++;
    else counts[only] = length;
    const numbers = reader.numbers(counts[TYPE.number]);
    const strings = reader.strings(counts[TYPE.string]);
    const bigints = reader.strings(counts[TYPE.bigint]);
    const repeated = reader.numbers(counts[TYPE.member]);
    const outside = reader.numbers(counts[TYPE.outside]);
    const foreign = reader.numbers(2 * counts[TYPE.foreign]);
    const groups = shapes.map((shape, index): Group<T> => {
      const count = counts[TYPE.shape + index];
      return { shape, objects: arrayFor(count), sizes: reader.numbers(shape.kind === "record" ? 0 : count) };
    });
    const makers = shapes.map((shape, index) => this.builder.maker(shape, counts[TYPE.shape + index]));
    this.groups.push(...groups);

    const { members, gaps } = this;
    const [column, used] = [arrayFor(length), counts.fill(0)];
    for (let at = 0; at < length; at++) {
      const type = types ? types[at] : only;
      const nth = used[type]++;
      let value: unknown;
      if (type >= TYPE.shape) {
        const { objects, sizes } = groups[type - TYPE.shape];
        const size = sizes.length > 0 ? sizes[nth] : 0;
        members.push((value = objects[nth] = makers[type - TYPE.shape](size, members.length)));
      } else if (type < TYPE.number) value = CONSTANTS[type];
      else if (type === TYPE.number) value = numbers[nth];
      else if (type === TYPE.string) value = strings[nth];
      else if (type === TYPE.bigint) value = parseBigInt(bigints[nth]);
      else if (type === TYPE.member) value = members[repeated[nth]];
      else if (type === TYPE.outside) gaps.push([column, at, outside[nth], -1]);
      else gaps.push([column, at, foreign[2 * nth], foreign[2 * nth + 1]]);
      column[at] = value;
    }
    return column;
  }
}

const parseBigInt = (hex: string): bigint =>
  hex[0] === "-" ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);

/** The first strings that a bulk holds as values. */
export function stringsInBulk(node: Node, most: number): string[] {
  const strings: string[] = [];
  const bulk = new OpenBulk(node, null, {
    maker: () => () => null,
    fill(_, columns) {
      // Row by row, so that every key has its turn.
      for (let at = 0; at < columns[0]?.length && strings.length < most; at++)
        for (const { [at]: value } of columns) if (typeof value === "string") strings.push(value);
    },
  });
  bulk.link({ value: () => null, member: () => null });
  return strings;
}
