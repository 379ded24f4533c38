import { types } from "node:util";
import type { AnyFunction, Closure, ImportRef } from "../../capture";
import { SerializationError } from "../../support/errors";
import { remember } from "../../support/memo";
import { registeredSerializers, type Serializer } from "../adapters/serializers";
import { holdsAddress } from "../adapters/web-assembly";
import { nameOfKind } from "../builtins";
import { Members } from "../bulk/members";
import { encodingOf, isAwaitable } from "../encoding";
import { type Graph, identityOf } from "../graph";
import { become, type Field, type GivenParts, type Identity, makeNode, Node, type Tag } from "../nodes";
import { Constants } from "../packages/constants";
import type { ClassState } from "../packages/package-identity";
import { isPromiseOfPackage } from "../packages/package-state";
import { isLongText, textNode } from "../text";
import { COST, costOfRun, costOfText, describeBudget, FIRST_BUDGET, fullBudget } from "./budget";
import { explainRefusal, type PathStep, Refusal, type Visit, type Wording } from "./visit";
import { WeakEntries } from "./weak-entries";

export type KnownValues = { get(value: unknown): Identity | undefined };

export interface EncodeOptions {
  /**
   * What becomes of functions and classes:
   * - `ship`: their code and captures are copied
   * - `key`: the same, and so are those of apps
   * - `keep`: they stay in this process, and are only referred to
   */
  functions: "ship" | "key" | "keep";
  /** Functions and symbols that the receiver already has. */
  known?: KnownValues;
  /** Nodes to use again for the values that they were made from. */
  reuse?: Node[];
  /** For a result: its files are ready to be read, and only the kernel can wait for what is in it. */
  isResult?: boolean;
  /** The value travels apart from any code, so any package that the user has loaded may know it. */
  isLoose?: boolean;
  allowsFutures?: boolean;
  /** These are the arguments of a setting, as its call has left them. */
  isSetting?: boolean;
  /** A key may be made of it, so nodes get their `keyParts`. */
  isForKey?: boolean;
  /** Hears of a package's promise that is refused only because it has yet to settle. */
  onPending?(promise: Promise<unknown>): void;
  /** Describe whatever cannot be copied, as is always done inside an error. */
  isLenient?: boolean;
  /** Default: those that are registered in this thread. */
  serializers?: readonly Serializer[];
  /** Fills in the node of a value in a way of the caller's own, and then returns true. */
  expand?(encoder: Encoder, visit: Visit): boolean;
  /** What to copy of a function, in place of all that it captures. */
  viewOf?(closure: Closure, fn: AnyFunction): ClosureView;
  wording(): Wording;
}

export type ClosureView = Pick<Closure, "analysis" | "read" | "placeOf">;

type Expand = (encoder: Encoder, visit: Visit) => void;

/** A snapshot while it is taken: breadth first, so that no depth of nesting can overflow the stack. */
export class Encoder {
  readonly graph: Graph = { root: undefined, futures: [], files: [], named: [] };
  /** Of each value that has a node of its own. */
  readonly visits = new Map<unknown, Visit>();
  readonly closures: {
    node: Node;
    fn: AnyFunction;
    closure: ClosureView;
    values: unknown[];
    owner: unknown;
  }[] = [];
  /** Views of a part of their buffer. They get their bytes at the end, when it is known which overlap. */
  readonly partialViews: { node: Node<"view">; view: ArrayBufferView }[] = [];
  readonly serializers: readonly Serializer[];
  /** The first instance from each package, by the package's folder. */
  instances?: Map<string, Visit>;
  bytes = 0;
  packageFunctions = 0;
  /** It has looked for new modules. Once is enough for the thousands of functions that a package's value may hold. */
  isUpToDate = false;
  /** A bulk has taken in an object of a package, which only another snapshot can put right. */
  mustRepeat = false;
  private weakEntries?: WeakEntries;
  private cost = 0;
  private budget = FIRST_BUDGET;
  private constants?: Constants;
  private inBulks?: Members;
  private capturedBulks?: [Visit, Expand][];
  private futures?: Map<unknown, Node<"future">>;
  private readonly data: Visit[] = [];
  private readonly captures: Visit[] = [];
  private nextData = 0;
  private nextCapture = 0;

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

  /** Fills in all that has been reached: data first, so that an object that is both data and captured counts as data. */
  expandAll(expand: Expand): void {
    for (;;) {
      if (this.nextData < this.data.length) this.expandOnce(this.data[this.nextData++], expand);
      else if (this.nextCapture < this.captures.length)
        this.expandOnce(this.captures[this.nextCapture++], expand);
      else if (this.capturedBulks?.length) this.attempt(...this.capturedBulks.shift()!);
      else if (!this.weakEntries?.collect(this)) return;
    }
  }

  private expandOnce(visit: Visit, expand: Expand): void {
    if (visit.isExpanded) return;
    visit.isExpanded = true;
    this.attempt(visit, expand);
  }

  private attempt(visit: Visit, expand: Expand): void {
    try {
      expand(this, visit);
    } catch (thrown) {
      if (thrown instanceof SerializationError) throw thrown;
      const refusal =
        thrown instanceof Refusal ? thrown : new Refusal(`${nameOfKind(visit.value as object)} (${thrown})`);
      if (!visit.isLenient) throw explainRefusal(visit, refusal, this.options.wording());
      // A future with a value is that value, so this puts a string wherever the node is used.
      become(visit.node, "future", { value: `[${refusal.what.replace(/^an? /, "")}]` });
    }
  }

  /** Fills in the node of a value, and gives it an identity. */
  name<T extends Tag>(visit: Visit, tag: T, parts: GivenParts<T>, payload?: unknown): void {
    become(visit.node, tag, parts);
    visit.node.payload = payload;
    this.identify(visit);
  }

  identify({ node, value }: Visit): void {
    const { known } = this.options;
    node.identity = known ? known.get(value) : identityOf(value);
    this.graph.named.push(node);
  }

  import(visit: Visit, ref: ImportRef): void {
    become(visit.node, "import", {}).payload = ref;
    this.graph.named.push(visit.node);
    if (ref.source === "file") this.weak.addThoseOf(visit, ref);
  }

  /** Notes an instance of a package's class, or a bulk that has one. */
  meet(visit: Visit, state: ClassState, instance: object): void {
    if (state.isBesideWebAssembly && holdsAddress(instance))
      throw new Refusal(`an object that may live in WebAssembly's memory`);
    for (const folder of state.packages) remember((this.instances ??= new Map()), folder, () => visit);
  }

  /** All that is in the snapshot so far. */
  objects(): unknown[] {
    return [...this.visits.keys(), ...this.members.all()];
  }

  get weak(): WeakEntries {
    return (this.weakEntries ??= new WeakEntries());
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

  visited(): [value: unknown, node: Node][] {
    return Array.from(this.visits, ([value, { node }]) => [value, node]);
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

  /** Counts so many bytes of heap, and throws if that is too much. */
  spend(cost: number): void {
    this.cost += cost;
    if (this.cost > this.budget) this.checkSize(0);
  }

  /** Throws at once if so many more fields would be too much. */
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
