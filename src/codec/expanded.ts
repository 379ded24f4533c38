import { remember } from "../support/memo";
import { type Builder, type Column, type Group, OpenBulk, type Outside, prototypeField } from "./bulk/read";
import { byteLengthOf } from "./bytes";
import { compactFactsOf, FIRST_OUTSIDE, hasFacts } from "./compact";
import { COST, fullBudget } from "./encode/budget";
import { newSharedValue, type SharedValue } from "./graph";
import { type Field, isNode, Node, PROP, propsIn, prototypeIn, settled } from "./nodes";
import { pack, unpack } from "./pack";
import { unseal } from "./seal";
import { textOf } from "./text";
import { reachable } from "./walk";

const COST_OF_SEALED_BYTE = 10;

/** The fields that follow the prototype and the props of each object in a group. */
function contentsOf({ shape: { kind, keys }, objects, sizes }: Group<Node>, columns: Column[]): Field[][] {
  let at = 0;
  return objects.map((_, index) => {
    const content: unknown[] = kind === "date" ? [sizes[index]] : [];
    if (kind === "record") keys.forEach((key, part) => content.push(key, columns[part][index]));
    else if (kind !== "date")
      for (const end = at + sizes[index]; at < end; at++)
        for (const column of columns) content.push(column[at]);
    return content as Field[];
  });
}

function frozenProps(entries: Field[]): Node {
  const fields: Field[] = [false];
  for (let at = 0; at < entries.length; at += 2)
    fields.push(entries[at], PROP.enumerable, entries[at + 1], null);
  return new Node("props", fields);
}

/** Makes each copy empty first and fills it afterwards, as the decoder does. */
class Expansion implements Outside {
  private readonly copies = new Map<Node, Field>();
  private readonly bulks = new Map<Node, OpenBulk<Node>>();
  private readonly shared = new Map<SharedValue, SharedValue>();
  private readonly unfilled: [Node, Node][] = [];

  constructor(private readonly budget: { left: number }) {}

  expand(root: Field): Field {
    const copy = this.value(root);
    for (const [node, made] of this.unfilled) {
      if (node.tag === "bulk") this.open(node).link(this);
      else made.fields = node.fields.map((field) => this.value(field));
    }
    return copy;
  }

  value(unsettled: Field): Field {
    const field = settled(unsettled);
    return isNode(field) ? remember(this.copies, field, () => this.allocate(field)) : field;
  }

  member(bulk: Node, index: number): Field {
    return this.open(bulk).members[index];
  }

  private allocate(node: Node): Field {
    const { tag, identity, payload } = node;
    if (tag === "text") return textOf(node);
    if (hasFacts(node)) this.spend(byteLengthOf(node.content) * (tag === "sealed" ? COST_OF_SEALED_BYTE : 1));
    if (tag === "sealed") return this.value(unseal(node));
    if (tag === "member") return this.member(node.bulk, node.index);
    if (tag === "file") return node;
    const kind = tag === "bulk" ? compactFactsOf(node).kind : tag;
    const copy = Object.assign(new Node(kind, []), { identity, payload });
    if (node.original) copy.original = node.original;
    if (tag === "shared") {
      const value = payload as SharedValue;
      copy.payload = remember(this.shared, value, () =>
        newSharedValue(pack(new Expansion(this.budget).expand(unpack(value.packed).root))),
      );
    }
    this.unfilled.push([node, copy]);
    return copy;
  }

  private spend(cost: number): void {
    if ((this.budget.left -= cost) < 0) throw new RangeError("The value is too large to be expanded.");
  }

  private open(bulk: Node): OpenBulk<Node> {
    return remember(this.bulks, bulk, () => {
      const root = this.value(bulk) as Node;
      return new OpenBulk(bulk, root, this.builder(bulk, root));
    });
  }

  private builder(bulk: Node, root: Node): Builder<Node> {
    return {
      maker: ({ kind }, count) => {
        this.spend(count * COST.object);
        return () => new Node(kind === "record" ? "object" : kind, []);
      },
      fill: (group, columns) => {
        for (const { length } of columns) this.spend(length * COST.field);
        const { shape, objects } = group;
        contentsOf(group, columns).forEach((content, index) => {
          const node = objects[index];
          const isRoot = node === root;
          const prototype = isRoot ? prototypeIn(bulk) : prototypeField(bulk, shape);
          let props = isRoot ? this.value(propsIn(bulk)) : null;
          if (shape.isFrozen)
            props = frozenProps(/^(record|object)$/.test(shape.kind) ? content.splice(0) : []);
          // Each object has an "inherits" node of its own.
          const isInherited = isNode(prototype) && prototype.tag === "inherits";
          const head = [this.value(isInherited ? new Node("inherits", prototype.fields) : prototype), props];
          node.fields = head.concat(content);
        });
      },
    };
  }
}

/**
 * A copy of a graph with ordinary nodes in place of all the compact ones. It has the digest that the
 * value had before there were any. Its "file" nodes are the graph's own. It is slow, and throws
 * if the heap could not hold it.
 */
export function expanded(root: Field): Field {
  return new Expansion({ left: fullBudget() }).expand(root);
}

/** The nodes under a root, in the order in which they would be written in a literal. */
export function inWrittenOrder(root: Field): Set<Node> {
  // A bulk has what is outside it column by column.
  const isReordered = (node: Node): boolean =>
    hasFacts(node) && node.fields.slice(FIRST_OUTSIDE).some(isNode);
  const stack = [[...reachable([root])].some(isReordered) ? expanded(root) : root];
  const found = new Set<Node>();
  while (stack.length > 0) {
    const node = settled(stack.pop());
    if (!isNode(node) || found.has(node)) continue;
    found.add(node);
    for (let at = node.fields.length - 1; at >= 0; at--) stack.push(node.fields[at]);
  }
  return found;
}
