import { types } from "node:util";
import {
  findExportedSymbol,
  ImportedBinding,
  type ImportRef,
  isWeak,
  Unavailable,
  Uninitialised,
} from "../../capture";
import { DataFile } from "../../io";
import { SerializationError } from "../../support/errors";
import { remember } from "../../support/memo";
import { keyPartsOf } from "../adapters";
import { registeredSerializers, type Serializer } from "../adapters/serializers";
import { holdsAddress } from "../adapters/web-assembly";
import { nameOfKind } from "../builtins";
import { Members } from "../bulk/members";
import { type Encoding, encodingOf } from "../encoding";
import { type Graph, identityOf, newSharedValue, packedText } from "../graph";
import { become, type Field, makeNode, Node } from "../nodes";
import { Constants } from "../packages/constants";
import type { ClassState } from "../packages/package-identity";
import { PackageObjects } from "../packages/package-objects";
import { expandPromise, isPromiseOfPackage } from "../packages/package-promises";
import { constantOfPackage, isInsidePackage } from "../packages/package-state";
import { isLongText, textNode } from "../text";
import { COST, costOfRun, costOfText, describeBudget, FIRST_BUDGET, fullBudget } from "./budget";
import { fillPartialViews } from "./encode-bytes";
import { expandFunction } from "./encode-function";
import { expandObject } from "./encode-object";
import { expandCustom, expandProxy } from "./encode-special";
import { HiddenField, holdsFields } from "./hidden-fields";
import { shareVariables } from "./shared-variables";
import {
  type EncodeOptions,
  type Expander,
  explainRefusal,
  type PathStep,
  Refusal,
  type Visit,
} from "./visit";
import { WeakEntries } from "./weak-entries";

const WELL_KNOWN = new Map(
  Object.getOwnPropertyNames(Symbol).map((name) => [Reflect.get(Symbol, name) as unknown, name]),
);

const NOTHING = newSharedValue(packedText("[null]"));

/** Takes a snapshot, breadth first, so that no depth of nesting can overflow the stack. */
export class Encoder implements Expander {
  readonly graph: Graph = { root: undefined, futures: [], files: [], named: [] };
  readonly closures: Expander["closures"] = [];
  readonly partialViews: Expander["partialViews"] = [];
  readonly serializers: readonly Serializer[];
  bytes = 0;
  private weak?: WeakEntries;
  private held?: PackageObjects;
  private instances?: Map<string, Visit>;
  private cost = 0;
  private budget = FIRST_BUDGET;
  private constants?: Constants;
  private inBulks?: Members;
  private capturedBulks?: [Visit, () => void][];
  private readonly visits = new Map<unknown, Visit>();
  private futures?: Map<unknown, Node<"future">>;
  private readonly data: Visit[] = [];
  private readonly captures: Visit[] = [];

  constructor(readonly options: EncodeOptions) {
    this.serializers = options.serializers ?? registeredSerializers();
    for (const node of options.reuse ?? []) {
      if (node.identity?.value === undefined) continue;
      this.visits.set(node.identity.value, { node, isExpanded: true } as Visit);
    }
  }

  /** The field for a value. If that is a node, it is filled in later. */
  field(
    value: unknown,
    parent: Visit | undefined,
    step: PathStep,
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
      return this.use(seen, isCaptured);
    }
    if (this.options.allowsFutures && !isLenient && type === "object" && isAwaitable(value as object)) {
      return this.future(value, isCaptured || isPromiseOfPackage(value, { parent, step }));
    }
    this.cost += COST.object;
    const member = this.inBulks?.nodeFor(value);
    const node = member ?? new Node("object", []);
    const visit = { value: value as object, node, parent, step, isCaptured, isLenient, isExpanded: !!member };
    this.visits.set(value, visit);
    (isCaptured ? this.captures : this.data).push(visit);
    if (
      type === "object" &&
      this.takesResources &&
      !isLenient &&
      !types.isProxy(value) &&
      encodingOf(value as object)?.as === "resource"
    )
      become(node, "resource", { create: null, isArgument: false });
    return this.use(visit, isCaptured);
  }

  private get takesResources(): boolean {
    return this.options.allowsFutures === true && !this.options.isResult;
  }

  /** A captured resource stays something to await; one in the data stands for its value. */
  private use({ node }: Visit, isCaptured: boolean): Node {
    if (node.tag !== "resource" || isCaptured) return node;
    node.isArgument = true;
    return makeNode("awaited", { resource: node });
  }

  /** Expands all that was reached: data first, so that an object that is both data and captured counts as data. */
  finish(root: Field): Graph {
    let [d, c, b] = [0, 0, 0];
    for (;;) {
      const next =
        d < this.data.length ? this.data[d++] : c < this.captures.length ? this.captures[c++] : undefined;
      if (next?.isExpanded) continue;
      const bulk = next ? undefined : this.capturedBulks?.[b];
      if (bulk) b++;
      const visit = next ?? bulk?.[0];
      if (!visit) {
        if (this.weak?.collect(() => this.objects())) continue;
        if ((this.held ??= new PackageObjects(this, this.visits)).lookUp()) continue;
        break;
      }
      visit.isExpanded = true;
      try {
        if (bulk) bulk[1]();
        else this.expand(visit);
      } catch (thrown) {
        this.refuse(visit, thrown);
      }
    }
    shareVariables(this);
    if (this.partialViews.length > 0) fillPartialViews(this);
    this.graph.root = root;
    this.graph.bytes = this.bytes;
    return this.graph;
  }

  name(visit: Visit, { tag, fields, payload }: Node): void {
    const { node, value } = visit;
    Object.assign(node, { tag, fields, payload });
    node.identity = this.options.known?.get(value) ?? (this.options.known ? undefined : identityOf(value));
    this.graph.named.push(node);
  }

  import(visit: Visit, ref: ImportRef): void {
    become(visit.node, "import", {}).payload = ref;
    this.graph.named.push(visit.node);
    if (ref.source === "file") (this.weak ??= new WeakEntries(this)).addThoseOf(visit, ref);
  }

  meet(visit: Visit, state: ClassState, instance: object): void {
    if (state.isBesideWebAssembly && holdsAddress(instance))
      throw new Refusal(`an object that may live in WebAssembly's memory`);
    for (const folder of state.packages) remember((this.instances ??= new Map()), folder, () => visit);
  }

  instanceFrom(folder: string): Visit | undefined {
    return this.instances?.get(folder);
  }

  hasEntriesOf(table: object): boolean {
    return this.weak?.has(table) === true;
  }

  get mustRepeat(): boolean {
    return this.held?.mustRepeat === true;
  }

  isMember(value: unknown): boolean {
    return this.inBulks?.numberOf(value) !== undefined;
  }

  membersSoFar(): Iterable<unknown> {
    return this.inBulks?.all() ?? [];
  }

  /** All that is in the snapshot so far. */
  private objects(): unknown[] {
    return [...this.visits.keys(), ...this.membersSoFar()];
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

  /** Each value that has a node of its own. */
  visited(): [value: unknown, node: Node][] {
    return Array.from(this.visits, ([value, { node }]) => [value, node]);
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
    let node = this.futures?.get(source);
    if (!node) {
      node = makeNode("future", {}, source);
      (this.futures ??= new Map()).set(source, node);
      this.graph.futures.push(node);
    }
    return isCaptured ? makeNode("promise", { value: node }) : node;
  }

  private expand(visit: Visit): void {
    const { value, node } = visit;
    if (this.isKnown(value)) return this.name(visit, makeNode("known", {}));
    if (this.options.expand?.(this, visit)) return;
    const own = constantOfPackage(visit);
    if (own) return this.import(visit, own);
    if (typeof value === "symbol") return this.expandSymbol(visit, value);
    if (typeof value === "function") return expandFunction(this, visit, value);
    if (value === process.env)
      return this.import(visit, { source: "global", module: "", path: ["process", "env"] });
    if (types.isProxy(value))
      return void (expandCustom(this, visit, value) || expandProxy(this, visit, value));
    if (value instanceof ImportedBinding) return this.import(visit, value.ref);
    if (value instanceof Uninitialised)
      return void become(node, "box", { value: undefined, uninitialised: value.name });
    if (value instanceof Unavailable) throw new Refusal(value.what, value.remedy);
    if (value instanceof DataFile) {
      const role = this.options.isResult ? "input" : value.role;
      return void this.graph.files.push(
        become(node, "file", { path: value.path, url: value.url ?? null, role }),
      );
    }
    const encoding = encodingOf(value);
    if (encoding?.as === "resource") return this.expandResource(visit, encoding);
    if (encoding?.as === "resident" && this.options.functions === "keep")
      return this.name(visit, makeNode("known", {}));
    if (encoding?.as === "resident") throw new Refusal(encoding.what, encoding.remedy);
    if (isPromiseOfPackage(value, visit) && !visit.isLenient) return expandPromise(this, visit, value);
    if (isAwaitable(value)) throw new Refusal("a promise", "Await it first.");
    if (!(value instanceof HiddenField) && expandCustom(this, visit, value)) return;
    if (isWeak(value) && (holdsFields(value) || isInsidePackage(visit)))
      return (this.weak ??= new WeakEntries(this)).add(visit, value);
    const isConstant = this.isConstant(visit);
    if (isConstant && this.options.functions === "keep") return this.name(visit, makeNode("known", {}));
    const keyParts = this.options.isForKey ? keyPartsOf(value) : undefined;
    expandObject(this, visit, value);
    if (keyParts && node.tag !== "import")
      node.keyParts = keyParts.map((part) => this.field(part, visit, { text: "" }));
    if (isConstant && /^(object|array|map|set|date|bulk)$/.test(node.tag)) this.name(visit, node);
  }

  private expandResource(visit: Visit, { create, dispose }: Extract<Encoding, { as: "resource" }>): void {
    if (visit.node.tag !== "resource")
      throw new Refusal("a resource", "Only an app can use one: as an argument, or captured.");
    const isKept = this.options.functions === "keep";
    const code = isKept ? null : this.field(create, visit, { text: "" }, true);
    const { isArgument } = visit.node;
    this.name(visit, makeNode("resource", { create: code, isArgument }, isKept ? NOTHING : dispose()));
  }

  private expandSymbol(visit: Visit, symbol: symbol): void {
    const [registered, builtin] = [Symbol.keyFor(symbol), WELL_KNOWN.get(symbol)];
    if (registered === undefined && builtin === undefined) {
      const ref = findExportedSymbol(symbol);
      if (ref) return this.import(visit, ref);
      return this.name(visit, makeNode("symbol", { scope: "unique", description: symbol.description }));
    }
    become(visit.node, "symbol", {
      scope: builtin ? "builtin" : "registered",
      description: builtin ?? registered,
    });
  }

  private refuse(visit: Visit, thrown: unknown): void {
    if (thrown instanceof SerializationError) throw thrown;
    const refusal =
      thrown instanceof Refusal ? thrown : new Refusal(`${nameOfKind(visit.value as object)} (${thrown})`);
    if (!visit.isLenient) throw explainRefusal(visit, refusal, this.options.wording());
    // A future with a value is that value, so this puts a string wherever the node is used.
    become(visit.node, "future", { value: `[${refusal.what.replace(/^an? /, "")}]` });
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
