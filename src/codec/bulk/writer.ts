import { encodingFor, ENCODINGS } from "../text";
import { KINDS, RUN_LENGTH, type Shape } from "./format";

const [SMALLEST_PART, LARGEST_PART] = [1 << 14, 1 << 20];
/** Processors differ in the NaN that they make. This is the upper half of the one that is written. */
const NAN_BITS = 0x7ff80000;
/** Few distinct strings are this many, and an eighth of those that have been looked at. */
const FEW_DISTINCT = 4096;
const FEWEST_IN_DICTIONARY = 16;

function dictionaryOf(strings: string[]): { distinct: string[]; places: Float64Array } | undefined {
  if (strings.length < FEWEST_IN_DICTIONARY) return undefined;
  const known = new Map<string, number>();
  const places = new Float64Array(strings.length);
  for (let at = 0; at < strings.length; at++) {
    let place = known.get(strings[at]);
    if (place === undefined) {
      if (known.size >= Math.min(strings.length / 2, FEW_DISTINCT + at / 8)) return undefined;
      known.set(strings[at], (place = known.size));
    }
    places[at] = place;
  }
  return { distinct: [...known.keys()], places };
}

function widthOf(numbers: Float64Array): 1 | 4 | 8 {
  let bits = 0;
  for (let at = 0; at < numbers.length; at++) {
    const number = numbers[at];
    if ((number | 0) !== number || (number === 0 && 1 / number < 0)) return 8;
    bits |= number;
  }
  return bits >>> 8 === 0 ? 1 : 4;
}

/** Writes the lists of the format. */
export class Writer {
  private readonly parts: Uint8Array[] = [];
  private buffer = Buffer.alloc(0);
  private start = 0;
  private at = 0;

  /** `onText` hears of each run of strings, and of how many they are, before it is written. */
  constructor(private readonly onText: (run: string, count: number) => void) {}

  byte(value: number): void {
    const at = this.take(1);
    this.buffer[at] = value;
  }

  bytes(values: Uint8Array): void {
    const at = this.take(values.length);
    this.buffer.set(values, at);
  }

  numbers(list: number[] | Float64Array): void {
    if (list.length === 0) return;
    const numbers = Array.isArray(list) ? new Float64Array(list) : list;
    const { length } = numbers;
    const width = widthOf(numbers);
    this.byte(width);
    this.take(-this.at & (width - 1));
    const at = this.take(length * width);
    const { buffer } = this.buffer;
    if (width === 1) return this.buffer.set(numbers, at);
    if (width === 4) return new Int32Array(buffer, at, length).set(numbers);
    new Float64Array(buffer, at, length).set(numbers);
    for (let index = 0; index < length; index++) {
      if (!Number.isNaN(numbers[index])) continue;
      this.buffer.writeUInt32LE(0, at + 8 * index);
      this.buffer.writeUInt32LE(NAN_BITS, at + 8 * index + 4);
    }
  }

  strings(strings: string[]): void {
    if (strings.length === 0) return;
    const dictionary = dictionaryOf(strings);
    this.word(dictionary?.distinct.length ?? 0);
    this.texts(dictionary?.distinct ?? strings);
    if (dictionary) this.numbers(dictionary.places);
  }

  shape({ kind, isFrozen, prototype, keys }: Shape): void {
    this.byte(KINDS.indexOf(kind));
    this.byte(Number(isFrozen));
    this.word(prototype);
    if (kind !== "record") return;
    this.byte(keys.length);
    this.strings(keys);
  }

  finish(): Uint8Array[] {
    return [...this.parts, this.buffer.subarray(this.start, this.at)];
  }

  private word(value: number): void {
    const at = this.take(4);
    this.buffer.writeUInt32LE(value, at);
  }

  private texts(strings: string[]): void {
    const lengths = new Float64Array(strings.length);
    for (let at = 0; at < strings.length; at++) lengths[at] = strings[at].length;
    this.numbers(lengths);
    for (let from = 0, to = 0; from < strings.length; from = to) {
      for (let length = 0; to < strings.length && length < RUN_LENGTH;) length += lengths[to++];
      const run = strings.slice(from, to).join("");
      this.onText(run, to - from);
      const encoding = encodingFor(run);
      const size = Buffer.byteLength(run, encoding);
      this.byte(ENCODINGS.indexOf(encoding));
      this.word(size);
      const at = this.take(size);
      this.buffer.write(run, at, size, encoding);
    }
  }

  /** The place for so many bytes in `buffer`, which may be a new one. It is aligned as it will be in the whole. */
  private take(size: number): number {
    if (this.at + size > this.buffer.length) {
      this.parts.push(this.buffer.subarray(this.start, this.at));
      const usual = Math.min(LARGEST_PART, Math.max(SMALLEST_PART, 2 * this.buffer.length));
      this.buffer = Buffer.alloc(Math.max(size + 8, usual));
      this.start = this.at %= 8;
    }
    this.at += size;
    return this.at - size;
  }
}
