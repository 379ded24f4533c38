import { specOf } from "../../api";
import { type Identity, isNode, type Node, settled } from "../../codec";
import { remember } from "../../support/memo";
import { LazyValue } from "../cells/variables";
import type { CellKey } from "./key";

/**
 * A cell's values may hold objects of other cells, which must be the same objects again after a hit.
 * They are all in the key, so each is stored as its place there: `7` for a node, `7.2` for an object
 * in a bulk, and `7 spec` or `7 base` for what an app was made from.
 */
export class Links {
  private readonly identities = new Map<unknown, Identity>();
  private readonly byLabel = new Map<string, unknown>();
  private readonly byValue = new Map<unknown, string>();
  private nodes?: Map<number, Node>;
  private members?: unknown[];

  /** `fixed` are values that go by a name. */
  constructor(
    private readonly key: CellKey,
    fixed: Record<string, unknown>,
  ) {
    const add = (label: string, value: unknown): void => {
      this.byLabel.set(label, value);
      this.byValue.set(value, label);
    };
    for (const [value, visited] of key.encoder.visited()) {
      const node = settled(visited);
      const number = isNode(node) && !(value instanceof LazyValue) ? key.numbers.get(node) : undefined;
      if (number === undefined) continue;
      add(String(number), value);
      const spec = specOf(value);
      if (spec) add(`${number} spec`, spec);
      if (spec?.base) add(`${number} base`, spec.base);
    }
    for (const [name, value] of Object.entries(fixed)) add(name, value);
  }

  /** For the codec's `known`. */
  get(value: unknown): Identity | undefined {
    if (this.labelOf(value) === undefined) return undefined;
    return remember(this.identities, value, () => ({ id: 0, value }));
  }

  labelOf(value: unknown): string | undefined {
    return this.byValue.get(value) ?? this.labelInBulk(value);
  }

  /** Nothing, for an object inside a lazy value. */
  valueAt(label: string): unknown {
    if (this.byLabel.has(label) || !label.includes(".")) return this.byLabel.get(label);
    const [number, index] = label.split(".").map(Number);
    const { numbers, encoder } = this.key;
    this.nodes ??= new Map(Array.from(numbers, ([node, each]) => [each, node]));
    const first = encoder.members.firstOf(this.nodes.get(number)!);
    return first === undefined ? undefined : (this.members ??= [...encoder.members.all()])[first + index];
  }

  private labelInBulk(value: unknown): string | undefined {
    const { members } = this.key.encoder;
    const number = members.numberOf(value);
    if (number === undefined) return undefined;
    const { node, first } = members.bulkOf(number);
    return `${this.key.numbers.get(node)}.${number - first}`;
  }
}
