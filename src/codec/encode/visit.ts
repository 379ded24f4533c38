import {
  type AnyFunction,
  cellDefining,
  type Closure,
  type ImportRef,
  labelOfScript,
  type Slot,
} from "../../capture";
import { SerializationError } from "../../support/errors";
import { isPackageFile } from "../../support/paths";
import type { Serializer } from "../adapters/serializers";
import type { Members } from "../bulk/members";
import type { Graph } from "../graph";
import type { Field, Identity, Node } from "../nodes";
import type { ClassState } from "../packages/package-identity";
import type { HiddenField } from "./hidden-fields";

/** How a value was reached from the one before: a key, a captured variable, or a piece of path as it is. */
export type PathStep = PropertyKey | { slot: Slot; script: string } | { text: string };

/** One object on its way into a snapshot. */
export interface Visit {
  value: object | symbol;
  node: Node;
  parent: Visit | undefined;
  step: PathStep;
  /** Reached through a function's captures, and not only as data. */
  isCaptured: boolean;
  /** Inside an error, where what cannot be copied is described instead of refused. */
  isLenient: boolean;
  isExpanded: boolean;
  /** Its fields that properties do not show. */
  hidden?: HiddenField[];
}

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
  expand?(encoder: Expander, visit: Visit): boolean;
  /** What to copy of a function, in place of all that it captures. */
  viewOf?(closure: Closure, fn: AnyFunction): ClosureView;
  wording(): Wording;
}

export type ClosureView = Pick<Closure, "analysis" | "read" | "placeOf">;

/** What the code that fills in one node may ask of the encoder. */
export interface Expander {
  readonly options: EncodeOptions;
  readonly serializers: readonly Serializer[];
  readonly closures: {
    node: Node;
    fn: AnyFunction;
    closure: ClosureView;
    values: unknown[];
    owner: unknown;
  }[];
  readonly graph: Graph;
  bytes: number;
  field(value: unknown, parent: Visit | undefined, step: PathStep, isCaptured?: boolean): Field;
  /** Makes the node of a value like another, and gives it an identity. */
  name(visit: Visit, like: Node): void;
  import(visit: Visit, ref: ImportRef): void;
  isKnown(value: unknown): boolean;
  /** Notes an instance of a package's class, or a bulk that has one. */
  meet(visit: Visit, state: ClassState, instance: object): void;
  /** The first of those from the package in a folder. */
  instanceFrom(folder: string): Visit | undefined;
  /** Whether the entries of a weak collection are in the snapshot by way of the collection itself. */
  hasEntriesOf(table: object): boolean;
  isMember(value: unknown): boolean;
  membersSoFar(): Iterable<unknown>;
  /** Throws at once if so many more fields would be too much. */
  checkSize(fields: number): void;
  /** Counts so many bytes of heap, and throws if that is too much. */
  spend(cost: number): void;
  isConstant(visit: Visit): boolean;
  readonly members: Members;
  /** Has a bulk written, now or when its turn comes. */
  schedule(visit: Visit, write: () => void): void;
  /** Views of a part of their buffer. They get their bytes at the end, when it is known which overlap. */
  readonly partialViews: { node: Node<"view">; view: ArrayBufferView }[];
  nodeOf(value: unknown): Node | undefined;
}

/** Thrown while a value is expanded; the encoder turns it into a `SerializationError` or a description. */
export class Refusal {
  constructor(
    readonly what: string,
    readonly remedy?: string,
  ) {}
}

export function stepToEntry(key: unknown): PathStep {
  if (key === Object(key)) return { text: ".get(…)" };
  return { text: `.get(${typeof key === "string" ? JSON.stringify(key) : String(key)})` };
}

export function spell(step: PathStep): string {
  if (typeof step === "object") return "text" in step ? step.text : step.slot.name;
  if (typeof step !== "string" || /^\d+$/.test(step)) return `[${String(step)}]`;
  return /^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
}

/** Where a captured variable was defined, as far as can be told. */
export function whereDefined(slot: Slot, script: string): string {
  return (
    (slot.holder === "exports" && !/[\\/]/.test(script) && cellDefining(slot.name)) || labelOfScript(script)
  );
}

export interface Wording {
  /** `app "load"` */
  subject: string;
  /** What cannot be done with the value: `sent to a worker`. */
  goal: string;
  /** What to do about a captured value. */
  remedy: string;
  /** The value is on its way to an app, which could be given a resource instead. */
  isOfCall?: boolean;
}

/** What the user can do about a value that cannot be copied, whoever wrote its class. `name` is the variable or parameter that leads to it. */
function adviceFor(name: string, isCaptured: boolean, { remedy, isOfCall }: Wording): string {
  const serializer = "To copy values of its kind, say how: serializer(classOrTest, { pack, unpack }).";
  if (!isOfCall) return isCaptured ? remedy : `Return or pass plain data instead. ${serializer}`;
  const use = isCaptured ? `and \`await ${name}\` inside the app` : "and pass that in its place";
  return `Have each worker make its own: \`const ${name} = resource(() => /* the code that made it */)\`, ${use}.\n${isCaptured ? `${remedy} ` : ""}${serializer}`;
}

/** A response holds its connection beside its content, which is all that most apps want. */
function hintAtContent(visit: Visit): string {
  let hint = "";
  for (let at = visit; at.parent; at = at.parent) {
    const { parent, step } = at;
    if (typeof step === "object" && "slot" in step) break;
    if (typeof step !== "string" || !/^(req|request|res|response|socket|connection)$/.test(step)) continue;
    const key = ["data", "body"].find((each) => Object.hasOwn(parent.value as object, each));
    if (key)
      hint = `If its content is all that is needed, send \`.${key}\` in place of the whole response.\n`;
  }
  return hint;
}

export function explainRefusal(visit: Visit, refusal: Refusal, wording: Wording): SerializationError {
  let path = "";
  let definedIn: string | undefined;
  let variable: string | undefined;
  let holder: string | undefined;
  const helpers: string[] = [];
  for (let at: Visit | undefined = visit; at; at = at.parent) {
    const { slot, script = "" } = typeof at.step === "object" && "slot" in at.step ? at.step : {};
    // What lies inside a package's code is nothing that the user can name.
    if (slot && isPackageFile(script) && at.parent?.parent) [path, holder] = ["", packageNameOf(script)];
    else if (definedIn === undefined && path.length < 1000) path = spell(at.step) + path;
    if (!slot || (isPackageFile(script) && at.parent?.parent)) continue;
    if (definedIn === undefined) [definedIn, variable] = [whereDefined(slot, script), slot.name];
    else helpers.unshift(`\`${slot.name}\``);
  }
  const what = holder ? `a value of ${holder} that holds ${refusal.what}` : refusal.what;
  const through = helpers.length > 0 ? ` through ${helpers.join(" → ")}` : "";
  const problem =
    definedIn === undefined
      ? `${wording.subject}: ${path || "the function"} is ${what}`
      : `${wording.subject} uses \`${path}\` (${definedIn})${through}, ${what}`;
  const remedy =
    (holder ? undefined : refusal.remedy) ?? adviceFor(variable ?? "value", definedIn !== undefined, wording);
  return new SerializationError(
    `${problem}, which cannot be ${wording.goal}.\n${hintAtContent(visit)}${remedy}`,
    path,
  );
}

export const packageNameOf = (file: string): string | undefined =>
  /.*node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/.exec(file)?.[1];
