import { types } from "node:util";
import { ImportedBinding, Unavailable } from "../capture/closure";
import type { ImportRef } from "../capture/imports";
import { DataFile } from "../files/data-file";
import { SerializationError } from "../support/errors";
import { COST, costOfRun, costOfText, describeBudget, FIRST_BUDGET, fullBudget, LONG_TEXT } from "./budget";
import { nameOfKind } from "./builtins";
import { Members } from "./bulk/members";
import { Constants } from "./constants";
import { fillPartialViews } from "./encode-bytes";
import { expandFunction, shareVariables } from "./encode-function";
import { expandObject } from "./encode-object";
import { encodingOf } from "./encoding";
import { type Field, type Graph, identityOf, Node, NONE } from "./graph";
import { isLongText, SHORTEST_TEXT, textNode } from "./text";
import { type EncodeOptions, type Expander, explainRefusal, Refusal, type Step, type Visit } from "./visit";

const WELL_KNOWN = new Map(
  Object.getOwnPropertyNames(Symbol).map((name) => [Reflect.get(Symbol, name) as unknown, name]),
);

/** Takes a snapshot, breadth first, so that no depth of nesting can overflow the stack. */
export class Encoder implements Expander {
  readonly graph: Graph = { root: undefined, futures: [], files: [], named: [] };
  readonly closures: Expander["closures"] = [];
  readonly partialViews: Expander["partialViews"] = [];
  bytes = 0;
  private cost = 0;
  private budget = FIRST_BUDGET;
  private constants?: Constants;
  private inBulks?: Members;
  private capturedBulks?: [Visit, () => void][];
  private readonly visits = new Map<unknown, Visit>();
  private readonly futures = new Map<unknown, Node>();
  private readonly data: Visit[] = [];
  private readonly captures: Visit[] = [];

  constructor(readonly options: EncodeOptions) {
    for (const node of options.reuse ?? []) {
      if (node.identity?.value === undefined) continue;
      this.visits.set(node.identity.value, { node, isExpanded: true } as Visit);
    }
  }

  /** The field for a value. If that is a node, it is filled in later. */
  field(
    value: unknown,
    parent: Visit | undefined,
    step: Step,
    isCaptured = parent?.isCaptured ?? false,
  ): Field {
    const type = typeof value;
    this.bytes += type === "string" ? (value as string).length : 16;
    if (isLongText(value)) {
      this.spend(COST.object + costOfRun(value, 1));
      return textNode(value);
    }
    this.spend(COST.field + (type === "string" ? costOfText(value as string) : 0));
    if ((type !== "object" && type !== "function" && type !== "symbol") || value === null)
      return value as Field;
    const isLenient = parent
      ? parent.isLenient || parent.node.tag === "error"
      : this.options.isLenient === true;
    const seen = this.visits.get(value);
    if (seen) {
      if (seen.isCaptured && !isCaptured && !seen.isExpanded) {
        this.data.push(Object.assign(seen, { isCaptured, parent, step }));
      }
      return seen.node;
    }
    if (this.options.allowsFutures && !isLenient && type === "object" && isAwaitable(value as object)) {
      return this.future(value, isCaptured);
    }
    this.cost += COST.object;
    const member = this.inBulks?.nodeFor(value);
    const node = member ?? new Node("object", []);
    const visit = { value: value as object, node, parent, step, isCaptured, isLenient, isExpanded: !!member };
    this.visits.set(value, visit);
    (isCaptured ? this.captures : this.data).push(visit);
    return node;
  }

  /** Expands all that was reached: data first, so that an object that is both data and captured counts as data. */
  finish(root: Field): Graph {
    let [d, c, b] = [0, 0, 0];
    for (;;) {
      const next =
        d < this.data.length ? this.data[d++] : c < this.captures.length ? this.captures[c++] : undefined;
      if (next?.isExpanded) continue;
      const bulk = next ? undefined : this.capturedBulks?.[b++];
      const visit = next ?? bulk?.[0];
      if (!visit) break;
      visit.isExpanded = true;
      try {
        if (bulk) bulk[1]();
        else this.expand(visit);
      } catch (thrown) {
        this.refuse(visit, thrown);
      }
    }
    shareVariables(this.closures);
    if (this.partialViews.length > 0) fillPartialViews(this);
    this.graph.root = root;
    this.graph.bytes = this.bytes;
    return this.graph;
  }

  name(visit: Visit, tag: Node["tag"], fields: Field[], payload?: unknown): void {
    const { node, value } = visit;
    node.tag = tag;
    node.fields = fields;
    node.payload = payload;
    node.identity = this.options.known?.get(value) ?? (this.options.known ? undefined : identityOf(value));
    this.graph.named.push(node);
  }

  import(visit: Visit, ref: ImportRef): void {
    Object.assign(visit.node, { tag: "import", fields: [], payload: ref });
    this.graph.named.push(visit.node);
  }

  get members(): Members {
    return (this.inBulks ??= new Members());
  }

  /** A captured bulk waits for the other captures, since they tell which of its objects are constants. */
  schedule(visit: Visit, write: () => void): void {
    if (visit.isCaptured) (this.capturedBulks ??= []).push([visit, write]);
    else write();
  }

  isConstant(visit: Visit): boolean {
    const { functions, known } = this.options;
    return (
      !known && !visit.isLenient && (this.constants ??= new Constants()).has(visit, functions !== "keep")
    );
  }

  nodes(): Node[] {
    return Array.from(this.visits.values(), ({ node }) => node);
  }

  isKnown(value: unknown): boolean {
    return this.options.known?.get(value) !== undefined;
  }

  nodeOf(value: unknown): Node | undefined {
    return this.visits.get(value)?.node;
  }

  /** A captured future stays something to await; one in the data is replaced by its value. */
  private future(source: unknown, isCaptured: boolean): Node {
    let node = this.futures.get(source);
    if (!node) {
      node = new Node("future", []);
      node.payload = source;
      this.futures.set(source, node);
      this.graph.futures.push(node);
    }
    return isCaptured ? new Node("promise", [node]) : node;
  }

  private expand(visit: Visit): void {
    const { value, node } = visit;
    if (this.isKnown(value)) return this.name(visit, "known", []);
    if (typeof value === "symbol") return this.expandSymbol(visit, value);
    if (typeof value === "function") return expandFunction(this, visit, value);
    if (types.isProxy(value)) throw new Refusal("a Proxy", "Pass a plain copy of its data.");
    if (value instanceof ImportedBinding) return this.import(visit, value.ref);
    if (value instanceof Unavailable) throw new Refusal(value.what, value.remedy);
    if (value instanceof DataFile) {
      node.tag = "file";
      node.fields = [value.path, value.url ?? null, this.options.isResult ? "input" : value.role];
      return void this.graph.files.push(node);
    }
    const encoding = encodingOf(value);
    if (encoding?.as === "resident" && this.options.functions === "keep")
      return this.name(visit, "known", []);
    if (encoding?.as === "resident") throw new Refusal(encoding.what, encoding.remedy);
    if (isAwaitable(value)) throw new Refusal("a promise", "Await it first.");
    const isConstant = this.isConstant(visit);
    if (isConstant && this.options.functions === "keep") return this.name(visit, "known", []);
    expandObject(this, visit, value);
    if (isConstant && /^(object|array|map|set|date|bulk)$/.test(node.tag))
      this.name(visit, node.tag, node.fields);
  }

  private expandSymbol(visit: Visit, symbol: symbol): void {
    const [registered, builtin] = [Symbol.keyFor(symbol), WELL_KNOWN.get(symbol)];
    if (registered === undefined && builtin === undefined) {
      return this.name(visit, "symbol", ["unique", symbol.description]);
    }
    visit.node.tag = "symbol";
    visit.node.fields = builtin === undefined ? ["registered", registered] : ["builtin", builtin];
  }

  private refuse(visit: Visit, thrown: unknown): void {
    if (thrown instanceof SerializationError) throw thrown;
    const refusal =
      thrown instanceof Refusal ? thrown : new Refusal(`${nameOfKind(visit.value as object)} (${thrown})`);
    if (!visit.isLenient) throw explainRefusal(visit, refusal, this.options.wording());
    // A future with a value is that value, so this puts a string wherever the node is used.
    visit.node.tag = "future";
    visit.node.fields = [`[${refusal.what.replace(/^an? /, "")}]`];
  }

  spend(cost: number): void {
    this.cost += cost;
    if (this.cost > this.budget) this.checkSize(0);
  }

  checkSize(fields: number): void {
    const cost = this.cost + fields * COST.field;
    if (cost > this.budget && this.budget === FIRST_BUDGET) this.budget = fullBudget();
    if (cost <= this.budget) return;
    const { subject, goal } = this.options.wording();
    throw new SerializationError(
      `${subject}: a value is too large to be ${goal}: ${describeBudget(this.budget)}.\n` +
        "Use typed arrays or a file, split the work, or start Node with a larger --max-old-space-size.",
      "",
    );
  }
}

function isAwaitable(value: object): boolean {
  return types.isPromise(value) || (!types.isProxy(value) && encodingOf(value)?.as === "future");
}

/** A snapshot of one value. `name` starts the paths in error messages. */
export function encode(value: unknown, name: string, options: EncodeOptions): Graph {
  const encoder = new Encoder(options);
  return encoder.finish(encoder.field(value, undefined, { text: name }));
}

/** A snapshot of a call: its root is the array `[fn, receiver, args]`, so that what they share stays shared. */
export function encodeCall(fn: unknown, receiver: unknown, args: unknown[], options: EncodeOptions): Graph {
  const encoder = new Encoder(options);
  const list = new Node("array", [null, null]);
  args.forEach((arg, index) => list.fields.push(encoder.field(arg, undefined, { text: `args[${index}]` })));
  const self = encoder.field(receiver, undefined, { text: "this" });
  const owner = { value: receiver, node: list, step: { text: "" }, isLenient: false } as Visit;
  return encoder.finish(
    new Node("array", [null, null, encoder.field(fn, owner, { text: "" }, true), self, list]),
  );
}

/** The same snapshot, made with no encoder, if no argument is an object. `fn` is the snapshot of the function. */
export function encodePrimitiveCall(fn: Graph | undefined, args: unknown[]): Graph | undefined {
  let bytes = 0;
  for (const arg of args) {
    if (typeof arg === "function" || typeof arg === "symbol" || (typeof arg === "object" && arg !== null))
      return undefined;
    if (typeof arg === "string") bytes += arg.length;
  }
  if (bytes > LONG_TEXT) return undefined;
  // Of exactly this size: an array that has been pushed to has room for many more.
  const fields = ([null, null] as Field[]).concat(args as Field[]);
  if (bytes >= SHORTEST_TEXT) fields.forEach((arg, at) => isLongText(arg) && (fields[at] = textNode(arg)));
  const root = new Node("array", [null, null, fn?.root, undefined, new Node("array", fields)]);
  return { root, futures: NONE, files: NONE, named: fn?.named ?? NONE, bytes };
}

/** The three parts of a call's snapshot. */
export function partsOfCall(call: Graph): { fn: Field; receiver: Field; args: Field[] } {
  const { fields } = call.root as Node;
  return { fn: fields[2], receiver: fields[3], args: (fields[4] as Node).fields.slice(2) };
}
