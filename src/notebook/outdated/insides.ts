// What a survey needs to know of a function or of a class, beyond their properties.
import {
  type AnyFunction,
  capture,
  definingScript,
  inspectFunction,
  isUserGlobal,
  privateKeysOf,
  type Scopes,
  scopeWith,
  sourceOf,
  variableIn,
} from "../../capture";
import { classesOf, classOfPrototype, hiddenStateOf, makerOf, privateNamesOf } from "../../codec";
import { remember } from "../../support/memo";
import { isLibraryFile, isPackageFile, packageNameOf } from "../../support/paths";
import { readSafely } from "../../support/text";

export const GLOBAL = "globalThis.";
export const ENV = "process.env.";

/** Whose code a script has. */
export function authorOf(script = ""): "user" | "package" | "library" | "node" {
  if (script.startsWith("node:")) return "node";
  if (isLibraryFile(script)) return "library";
  return isPackageFile(script) ? "package" : "user";
}

export interface Inside {
  /** The same whatever its comments, types and layout. */
  code: string;
  /** The names of cells, globals and environment variables that it uses. */
  uses: string[];
  /** What it holds. */
  values: unknown[];
  /** Another with the same text would not do: it is a class, or has variables of its own to assign. */
  hasIdentity: boolean;
}

const SHARED = /\b(global(?:This)?|process\.env)(?:\.([\w$]+)|\["([^"\\]+)"\])/g;

/** A name that is too many does no harm. */
const sharedNamesIn = (source: string): string[] =>
  Array.from(
    source.matchAll(SHARED),
    ([, holder, key, quoted]) => (holder === "process.env" ? ENV : GLOBAL) + (key ?? quoted),
  );

/** What has been put on a prototype, beside the methods that the text of its class has. */
function additionsTo({ prototype }: AnyFunction, source: string): unknown[] {
  return Reflect.ownKeys(Object(prototype)).flatMap((key) => {
    const { value, get, set } = Object.getOwnPropertyDescriptor(prototype, key)!;
    const isOwn = (part: unknown): boolean =>
      part === undefined || (typeof part === "function" && source.includes(sourceOf(part as AnyFunction)));
    return [value, get, set].every(isOwn) ? [] : [String(key), value, get, set];
  });
}

export function insideOfUsers(fn: AnyFunction): Inside {
  const [captured, source] = [capture(fn), sourceOf(fn)];
  const inside: Inside = { code: source, uses: sharedNamesIn(source), values: [], hasIdentity: false };
  if (captured.kind === "bound")
    inside.values.push(captured.bound.target, captured.bound.receiver, ...captured.bound.args);
  if (captured.kind !== "closure") return inside;
  const { code, isClass } = captured.closure.analysis;
  let scopes: Scopes | undefined;
  const variable = (name: string): unknown => variableIn((scopes ??= inspectFunction(fn).scopes), name);
  const isOfCell = !/[\\/]/.test(code.script);
  // The closure's own `read` would load the modules that it imports.
  for (const { kind, name, holder } of code.slots) {
    if (kind === "global") inside.uses.push(isUserGlobal(name) ? GLOBAL + name : "", name);
    else if (kind === "member" && holder === "exports" && isOfCell) inside.uses.push(name);
    else if (kind === "member") inside.values.push(readSafely(Object(variable(holder!)), name));
    else if (kind === "variable" && !(isOfCell && /^(exports|require)$/.test(name)))
      inside.values.push(variable(name));
  }
  inside.code = `${fn.name} ${code.digest} ${code.slots.map(({ name }) => name)}`;
  inside.values.push(...additionsTo(fn, source));
  if (isClass)
    inside.values.push(
      Object.getPrototypeOf(fn),
      ...(privateKeysOf(fn) ?? []).map((key) => Reflect.get(fn, key)),
    );
  inside.hasIdentity = isClass || code.slots.some(({ kind, isWritten }) => kind === "variable" && isWritten);
  return inside;
}

/** Its script is not parsed, so any word in it may be a variable. Those of its module belong to the package. */
export function insideOfPackage(fn: AnyFunction): Inside {
  const [code, scopes] = [sourceOf(fn), inspectFunction(fn).scopes.slice(0, -1)];
  const words = scopes.length > 0 ? [...new Set(code.match(/(?<![.\w$])[A-Za-z_$][\w$]*/g))] : [];
  const values = words.filter((word) => scopeWith(scopes, word)).map((word) => variableIn(scopes, word));
  return { code, uses: [], values, hasIdentity: false };
}

/** What the instances of one prototype have in common. */
interface InstanceKind {
  of: ReturnType<typeof authorOf>;
  /** A package's begins with the package's. */
  name: string;
  maker?: AnyFunction;
  /** Its state is out of JavaScript's sight. */
  isNative: boolean;
  /** Its class is written in native code, and is none of JavaScript's own. */
  isOfAddon: boolean;
  hasPrivates: boolean;
}

const kinds = new WeakMap<object, InstanceKind>();

export function kindOf(prototype: object): InstanceKind {
  return remember(kinds, prototype, () => {
    const maker = makerOf(prototype);
    const isNative = hiddenStateOf(prototype, () => false) === "native";
    const script = maker ? (definingScript(maker) ?? "node:") : isNative ? "node:" : "";
    const of = authorOf(script);
    const name = `${of === "package" ? packageNameOf(script) : ""} ${maker?.name}`;
    const hasPrivates = classesOf(Object.create(prototype)).some((owner) => privateNamesOf(owner).length > 0);
    const isOfAddon =
      isNative &&
      !!maker &&
      definingScript(maker) === undefined &&
      ![globalThis, Intl].some((holder) => readSafely(holder, maker.name) === maker);
    return { of, name, isOfAddon, maker: classOfPrototype(prototype), isNative, hasPrivates };
  });
}
