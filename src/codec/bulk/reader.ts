import { asBuffer, ENCODINGS } from "../text";
import { KINDS, RUN_LENGTH, type Shape } from "./format";

export type Numbers = Uint8Array | Int32Array | Float64Array;

const NO_NUMBERS = new Uint8Array(0);
/** V8 makes a longer one a hash table. */
const LONGEST_PRESIZED = 1 << 25;

/** An array to be filled in order. After `new Array`, one use for objects would make V8 box the numbers of all. */
export const arrayFor = <T>(length: number): T[] =>
  Reflect.construct(Array, [length > LONGEST_PRESIZED ? 0 : length]) as T[];

/** Reads what a `Writer` wrote. */
export class Reader {
  private readonly buffer: Buffer;
  private at = 0;

  constructor(bytes: Uint8Array) {
    this.buffer = asBuffer(bytes);
  }

  byte(): number {
    return this.buffer.readUInt8(this.at++);
  }

  bytes(count: number): Uint8Array {
    return new Uint8Array(this.buffer.buffer, this.take(count), count);
  }

  numbers(count: number): Numbers {
    if (count === 0) return NO_NUMBERS;
    const width = this.byte();
    if (width === 1) return this.bytes(count);
    this.at += -this.at & (width - 1);
    const at = this.take(count * width);
    const { buffer } = this.buffer;
    return width === 4 ? new Int32Array(buffer, at, count) : new Float64Array(buffer, at, count);
  }

  strings(count: number): string[] {
    if (count === 0) return [];
    const size = this.word();
    if (size === 0) return this.texts(count);
    const [distinct, places, strings] = [this.texts(size), this.numbers(count), arrayFor<string>(count)];
    for (let at = 0; at < count; at++) strings[at] = distinct[places[at]];
    return strings;
  }

  shape(): Shape {
    const [kind, isFrozen, prototype] = [KINDS[this.byte()], this.byte() === 1, this.word()];
    return { kind, isFrozen, prototype, keys: kind === "record" ? this.strings(this.byte()) : [] };
  }

  private word(): number {
    return this.buffer.readUInt32LE((this.at += 4) - 4);
  }

  private texts(count: number): string[] {
    const [lengths, strings] = [this.numbers(count), arrayFor<string>(count)];
    for (let at = 0; at < count;) {
      const [encoding, size] = [ENCODINGS[this.byte()], this.word()];
      const run = this.buffer.toString(encoding, this.at, (this.at += size));
      for (let from = 0; at < count && from < RUN_LENGTH; at++)
        strings[at] = run.slice(from, (from += lengths[at]));
    }
    return strings;
  }

  /** Where the next bytes are in the underlying buffer. */
  private take(size: number): number {
    this.at += size;
    if (this.at > this.buffer.length) throw new Error("A snapshot's bytes end too soon.");
    return this.buffer.byteOffset + this.at - size;
  }
}
