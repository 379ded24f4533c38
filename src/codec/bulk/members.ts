import { Node } from "../nodes";

/** The objects that are inside the bulks of one snapshot. */
export class Members {
  /** Counted through all the bulks, each of which is written whole before the next. */
  private readonly numbers = new Map<unknown, number>();
  private readonly bulks: { node: Node; first: number }[] = [];

  get size(): number {
    return this.numbers.size;
  }

  begin(node: Node): void {
    this.bulks.push({ node, first: this.size });
  }

  add(value: object): void {
    this.numbers.set(value, this.numbers.size);
  }

  all(): Iterable<object> {
    return this.numbers.keys() as Iterable<object>;
  }

  has(value: unknown): boolean {
    return this.numbers.has(value);
  }

  numberOf(value: unknown): number | undefined {
    return this.numbers.get(value);
  }

  /** The bulk that has the member with this number, and the number of its first. */
  bulkOf(number: number): { node: Node; first: number } {
    let [low, high] = [0, this.bulks.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.bulks[middle].first <= number) low = middle;
      else high = middle - 1;
    }
    return this.bulks[low];
  }

  firstOf(bulk: Node): number | undefined {
    return this.bulks.find(({ node }) => node === bulk)?.first;
  }

  /** A new "member" node for a value, if it is in a bulk. */
  nodeFor(value: unknown): Node | undefined {
    const number = this.numberOf(value);
    if (number === undefined) return undefined;
    const { node, first } = this.bulkOf(number);
    return new Node("member", [node, number - first]);
  }
}
