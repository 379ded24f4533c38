import { cellDefining, labelOfScript, type Slot } from "../../capture";
import { SerializationError } from "../../support/errors";
import { isPackageFile, packageNameOf } from "../../support/paths";
import type { Node } from "../nodes";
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
  /** Its node has been told where a package holds the value. */
  isPlaced?: boolean;
  /** Its fields that properties do not show. */
  hidden?: HiddenField[];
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
