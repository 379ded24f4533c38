import { types } from "node:util";
import { remember } from "../../support/memo";
import { classOfPrototype } from "../builtins";
import { byteLengthOf, nodeOfBytes } from "../bytes";
import { FIRST_OUTSIDE, writeFacts } from "../compact";
import { BULK_COST, costOfRun, MOST_IN_COLUMN, MOST_MEMBERS } from "../encode/budget";
import type { Encoder } from "../encode/encoder";
import type { Visit } from "../encode/visit";
import { type Field, Node, type Tag } from "../nodes";
import { stateOfClass } from "../packages/package-identity";
import { SHORTEST_TEXT } from "../text";
import { FEWEST_SPLIT, MIXED, PROTOTYPE, type Shape, TYPE } from "./format";
import { type Group, Sorter } from "./groups";
import { StepInBulk } from "./path";
import { Writer } from "./writer";

/** What the values of one column need besides their types. */
class Lists {
  readonly numbers: number[] = [];
  readonly strings: string[] = [];
  readonly bigints: string[] = [];
  readonly members: number[] = [];
  readonly outside: number[] = [];
  readonly foreign: number[] = [];
  readonly groups: Group[] = [];
}

const isNoNumber = (value: unknown): boolean => typeof value !== "number";

class BulkWriter {
  private readonly writer: Writer;
  private readonly sorter: Sorter;
  private readonly queue: (Group | undefined)[] = [];
  /** The place among the outside references of each value, and of each other bulk. */
  private readonly references = new Map<unknown, number>();
  private readonly prototypes = new Map<object, number>();
  private readonly firstMember: number;
  /** Stands for the value at hand, where the rules for constants want a visit. */
  private readonly probe: Visit;
  private hasDates = false;

  constructor(
    private readonly encoder: Encoder,
    private readonly visit: Visit,
  ) {
    this.writer = new Writer((run, count) => encoder.spend(costOfRun(run, count)));
    this.sorter = new Sorter(encoder);
    this.firstMember = encoder.members.size;
    this.probe = { ...visit, parent: visit };
  }

  write(root: Group): void {
    const { encoder, visit, queue, writer } = this;
    encoder.members.begin(visit.node);
    writer.shape(this.shapeOf(root));
    this.writeGroup(root);
    // What lies deeper is not held by the root itself, which may make a constant of it.
    this.probe.parent = { ...visit, parent: visit, step: { text: "" } };
    for (let at = 0; at < queue.length; at++) {
      const group = queue[at]!;
      queue[at] = undefined;
      this.writeGroup(group);
    }
    const bytes = nodeOfBytes(writer.finish());
    encoder.bytes += byteLengthOf(bytes);
    const node = visit.node as Node<"bulk">;
    node.content = bytes;
    node.facts = writeFacts({ kind: root.kind as Tag, length: root.sizes[0], hasDates: this.hasDates });
  }

  private writeGroup({ kind, count, columns }: Group): void {
    if (kind === "date") this.hasDates = true;
    if (kind === "record" && count < FEWEST_SPLIT) this.writeColumn(columns.map(([piece]) => piece));
    else for (const column of columns.splice(0)) this.writeColumn(column);
  }

  private writeColumn(pieces: unknown[][]): void {
    const { encoder, writer } = this;
    const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
    if (length === 0) return;
    encoder.spend(length > MOST_IN_COLUMN ? Infinity : length * BULK_COST.number);
    if (pieces.every((piece) => piece.findIndex(isNoNumber) < 0)) return this.writeNumbers(pieces, length);

    encoder.spend(length * (BULK_COST.value - BULK_COST.number));
    const [lists, kinds] = [new Lists(), new Uint8Array(length)];
    let at = 0;
    for (const piece of pieces)
      for (let index = 0; index < piece.length; index++) kinds[at++] = this.take(piece[index], lists);
    writer.byte(lists.groups.length);
    for (const group of lists.groups) writer.shape(this.shapeOf(group));
    for (at = 1; at < length && kinds[at] === kinds[0];) at++;
    writer.byte(at === length ? kinds[0] : MIXED);
    if (at < length) writer.bytes(kinds);
    writer.numbers(lists.numbers);
    writer.strings(lists.strings);
    writer.strings(lists.bigints);
    writer.numbers(lists.members);
    writer.numbers(lists.outside);
    writer.numbers(lists.foreign);
    for (const { sizes } of lists.groups) writer.numbers(sizes);
    this.queue.push(...lists.groups);
  }

  /** The same bytes by built-ins alone. A loop of ours that had met objects would make V8 box the caller's numbers. */
  private writeNumbers(pieces: unknown[][], length: number): void {
    const numbers = new Float64Array(length);
    let at = 0;
    for (const piece of pieces) {
      numbers.set(piece as number[], at);
      at += piece.length;
    }
    this.writer.byte(0);
    this.writer.byte(TYPE.number);
    this.writer.numbers(numbers);
  }

  /** Adds a value to the lists, and returns its type. */
  private take(value: unknown, lists: Lists): number {
    if (typeof value === "object") return value === null ? TYPE.null : this.takeObject(value, lists);
    if (typeof value === "string" && value.length < SHORTEST_TEXT) {
      lists.strings.push(value);
      return TYPE.string;
    }
    if (typeof value === "number") {
      lists.numbers.push(value);
      return TYPE.number;
    }
    if (typeof value === "boolean") return value ? TYPE.true : TYPE.false;
    if (value === undefined) return TYPE.undefined;
    if (typeof value !== "bigint") return this.takeOutside(value, lists);
    lists.bigints.push(value.toString(16));
    return TYPE.bigint;
  }

  private takeObject(value: object, lists: Lists): number {
    const { encoder, probe } = this;
    const { members } = encoder;
    const number = members.numberOf(value);
    if (number !== undefined) return this.takeMember(number, lists);
    probe.value = value;
    if (encoder.nodeOf(value) || types.isProxy(value) || encoder.isKnown(value) || encoder.isConstant(probe))
      return this.takeOutside(value, lists);
    const index = this.sorter.place(value, lists.groups);
    if (index < 0) return this.takeOutside(value, lists);
    const { kind, count } = lists.groups[index];
    encoder.spend(
      members.size >= MOST_MEMBERS ? Infinity : BULK_COST[kind] + (count === 1 ? BULK_COST.group : 0),
    );
    members.add(value);
    return TYPE.shape + index;
  }

  private takeMember(number: number, lists: Lists): number {
    if (number >= this.firstMember) {
      lists.members.push(number - this.firstMember);
      return TYPE.member;
    }
    const { node, first } = this.encoder.members.bulkOf(number);
    this.encoder.spend(BULK_COST.reference);
    lists.foreign.push(
      remember(this.references, node, () => this.refer(node)),
      number - first,
    );
    return TYPE.foreign;
  }

  private takeOutside(value: unknown, lists: Lists): number {
    this.encoder.spend(BULK_COST.reference);
    let reference = this.references.get(value);
    if (reference === undefined) {
      const field = this.encoder.field(value, this.probe.parent, this.stepTo(value)) as Node;
      reference = this.refer(field);
      // These have a node for each use.
      if (field.tag !== "text" && field.tag !== "promise") this.references.set(value, reference);
    }
    lists.outside.push(reference);
    return TYPE.outside;
  }

  private refer(field: Field): number {
    return this.visit.node.fields.push(field) - 1 - FIRST_OUTSIDE;
  }

  private stepTo(value: unknown): StepInBulk {
    return new StepInBulk(this.visit.value as object, this.encoder.members, value);
  }

  private shapeOf({ kind, isFrozen, prototype, keys, first }: Group): Shape {
    if (!prototype)
      return { kind, isFrozen, keys, prototype: prototype === null ? PROTOTYPE.none : PROTOTYPE.usual };
    const reference = remember(this.prototypes, prototype, () => {
      const instance = { ...this.visit, value: first, parent: this.probe.parent, step: this.stepTo(first) };
      const [owner, state] = [classOfPrototype(prototype), stateOfClass(prototype, this.encoder)];
      if (state) this.encoder.meet(this.visit, state, first);
      const field = this.encoder.field(owner ?? prototype, instance, {
        text: owner ? ".constructor" : ".__proto__",
      });
      return this.refer(owner ? field : new Node("inherits", [field]));
    });
    return { kind, isFrozen, keys, prototype: PROTOTYPE.outside + reference };
  }
}

/** Makes a visit's node a bulk of `root`, a group of its value alone. So far it has its prototype and its props. */
export function expandBulk(encoder: Encoder, visit: Visit, root: Group): void {
  visit.node.tag = "bulk";
  visit.node.fields.unshift(null, null);
  encoder.schedule(visit, () => new BulkWriter(encoder, visit).write(root));
}
