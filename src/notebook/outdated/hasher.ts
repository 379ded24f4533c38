import { createHash } from "node:crypto";

const LONGEST_BY_CHARACTER = 256;

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

/** A 64-bit hash of a stream of small things. A call into `crypto` for each would take ten times as long. */
export class Hasher {
  /** How many words it has taken. */
  length = 0;
  private readonly lanes = Int32Array.of(1, 2);

  get digest(): string {
    return `${this.lanes.join(" ")} ${this.length}`;
  }

  /** Each step can be undone, so streams that differ in one word never have the same hash. */
  word(word: number): void {
    const { lanes } = this;
    const [a, b] = [Math.imul(lanes[0] ^ word, 0x9e3779b1), Math.imul(lanes[1] + word, 0x85ebca77)];
    lanes[0] = (a << 15) | (a >>> 17);
    lanes[1] = b ^ (b >>> 13);
    this.length++;
  }

  number(number: number): void {
    // NaN has many forms.
    double[0] = number === number ? number : NaN;
    this.word(halves[0]);
    this.word(halves[1]);
  }

  text(text: string): void {
    const { length } = text;
    this.word(length);
    if (length > LONGEST_BY_CHARACTER)
      return this.text(createHash("sha1").update(text, "utf16le").digest("binary"));
    for (let at = 1; at < length; at += 2) this.word((text.charCodeAt(at - 1) << 16) | text.charCodeAt(at));
    if (length & 1) this.word(text.charCodeAt(length - 1));
  }

  bytes(bytes: Uint8Array): void {
    if (bytes.length > LONGEST_BY_CHARACTER)
      return this.text(createHash("sha1").update(bytes).digest("binary"));
    this.word(bytes.length);
    for (let at = 0; at < bytes.length; at++) this.word(bytes[at]);
  }
}
