import path from "node:path";
import { pathToFileURL } from "node:url";
import type { ArrowFunctionExpression } from "acorn";
import { remember } from "../../support/memo";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { awaitedRef, importedBinding, importerOf, type ImportRef } from "../modules/imports";
import { MustAwait, requireNow } from "../modules/require";
import { isObject } from "../modules/routes";
import { analyse } from "./analyse";
import type { Analysis, Slot } from "./code";
import { isUserGlobal } from "./globals";
import {
  evaluateInside,
  type FunctionInternals,
  inspectFunction,
  readPrivateField,
  type Scopes,
  scopeWith,
  variableIn,
} from "./inspector";
import { parseFunction } from "./prepare";
import { nameOfScript, offsetAt, type Script, scriptWithId } from "./scripts";
import { walk } from "./syntax";
import { orUndefined, orUninitialised, Uninitialised } from "./uninitialised";

// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- classes too
export type AnyFunction = Function;

export const sourceOf = (fn: AnyFunction): string => Function.prototype.toString.call(fn);

/** Stands among captured values for one that cannot be had. */
export class Unavailable {
  constructor(
    readonly what: string,
    readonly remedy: string,
  ) {}
}

/** Stands among captured values for a name bound by an `import` statement of a package. */
export class ImportedBinding {
  constructor(readonly ref: ImportRef) {}
}

const homeObjects = new WeakMap<AnyFunction, object>();

/** Records the object that a method was defined on, which gives `super` its meaning. */
export function setHomeObject(method: AnyFunction, home: object): void {
  homeObjects.set(method, home);
}

/** Whether a function's text lies inside one of the classes of an object. */
function isDefinedInClassOf(fn: AnyFunction, holder: unknown): boolean {
  if (typeof holder !== "object" || holder === null) return false;
  for (let link = Object.getPrototypeOf(holder) as object | null; link; link = Object.getPrototypeOf(link)) {
    if (typeof link.constructor === "function" && sourceOf(link.constructor).includes(sourceOf(fn)))
      return true;
  }
  return false;
}

/**
 * The value of an expression in a function's scope. Nothing if binding its parameters could run code. Given an argument
 * for each, no default of a whole parameter does.
 */
function evaluateIn(fn: AnyFunction, text: string, expression: string): unknown {
  const { params } = parseFunction(text).node as Partial<ArrowFunctionExpression>;
  if (!params) return undefined;
  let runsCode = false;
  for (const param of params)
    walk(param.type === "AssignmentPattern" ? param.left : param, ({ type }) => {
      runsCode ||= /^(Call|New|Update|Assignment|TaggedTemplate|Unary|Member)Expression$/.test(type);
    });
  return runsCode
    ? undefined
    : evaluateInside(
        fn as () => unknown,
        params.map(() => []),
        expression,
      );
}

/** A function written in JavaScript, with access to what it captures. */
export class Closure {
  /** Readings of variables that cannot change. Asking the inspector costs some 70 µs. */
  private readonly constants = new Map<string, unknown>();

  constructor(
    private readonly fn: AnyFunction,
    readonly analysis: Analysis,
    scopes: Scopes,
  ) {
    analysis.code.slots.forEach((slot, index) => {
      const name = variableOf(slot);
      if (name !== undefined) this.variable(name, index, () => scopes);
    });
  }

  /** The present value of every slot. `owner` is the object that the function was found on. */
  read(owner?: unknown): unknown[] {
    let scopes: Scopes | undefined;
    const readScopes = (): Scopes => (scopes ??= inspectFunction(this.fn).scopes);
    return this.analysis.code.slots.map((slot, index) => {
      const name = variableOf(slot);
      const variable = name === undefined ? undefined : this.variable(name, index, readScopes);
      return this.valueOf(slot, variable, owner);
    });
  }

  /** An object that, with the slot's name, is the same for all functions that share the slot's variable. */
  placeOf(index: number): unknown {
    const slot = this.analysis.code.slots[index];
    if (slot.kind === "member") return this.constants.get(slot.holder!);
    return slot.kind === "global" ? globalThis : this.analysis.declarations[index]?.key;
  }

  private variable(name: string, index: number, readScopes: () => Scopes): unknown {
    const known = this.constants.get(name);
    if (known !== undefined) return known;
    const declaration = this.analysis.declarations[index];
    const value = variableIn(readScopes(), name);
    const ref = declaration?.imported && importedBinding(declaration.imported, this.analysis.code.script);
    const reading = ref && isObject(value) ? new ImportedBinding(ref) : value;
    if (declaration?.isConstant || ref) this.constants.set(name, reading);
    return reading;
  }

  /** The inspector shows a variable whose declaration has yet to run as `undefined`. Only using it tells. */
  private isUninitialised(slot: Slot): boolean {
    const { code, declarations } = this.analysis;
    const key = `${slot.name} has a value`;
    if (
      this.constants.has(key) ||
      isPackageFile(code.script) ||
      !declarations[code.slots.indexOf(slot)]?.isLexical
    )
      return false;
    const isSo =
      evaluateIn(this.fn, code.text, `(() => { try { ${slot.name}; } catch { return true; } })()`) === true;
    if (!isSo) this.constants.set(key, true);
    return isSo;
  }

  private valueOf(slot: Slot, variable: unknown, owner: unknown): unknown {
    switch (slot.kind) {
      case "variable":
        return variable === undefined && this.isUninitialised(slot) ? new Uninitialised(slot.name) : variable;
      case "global":
        return orUndefined(globalThis, slot.name);
      case "member":
        return orUninitialised(variable, slot.name);
      case "module":
        try {
          return requireNow(variable as NodeJS.Require, slot.name);
        } catch (error) {
          // The worker tries for itself, and so throws where a direct call would.
          return error instanceof MustAwait ? new ImportedBinding(awaitedRef(error.file)) : undefined;
        }
      case "meta": {
        const { script } = this.analysis.code;
        const filename = path.isAbsolute(script) ? script : importerOf(script);
        return { url: pathToFileURL(filename).href, filename, dirname: path.dirname(filename) };
      }
      case "superclass":
        return Object.getPrototypeOf(this.fn) === Function.prototype ? null : Object.getPrototypeOf(this.fn);
      case "private":
        return readPrivateField(this.fn, slot.name);
      case "home": {
        const home = homeObjects.get(this.fn) ?? owner;
        if (home) return Object.getPrototypeOf(home);
        return new Unavailable("a method that uses `super`", "Call it on its object inside the app.");
      }
      case "this":
        // V8 does not reveal an arrow's `this`. For a field of a class it is the instance that holds it.
        if (isDefinedInClassOf(this.fn, owner)) return owner;
        // The debugger does, at some cost, which is worth it for code that the user cannot change.
        if (isPackageFile(this.analysis.code.script) && !isLibraryFile(this.analysis.code.script)) {
          const self = remember(this.constants, "this", () =>
            evaluateIn(this.fn, this.analysis.code.text, "this"),
          );
          if (self !== undefined) return self;
        }
        return new Unavailable(
          "the `this` of the code around an arrow function",
          "Copy what it needs into a constant first (`const { size } = this`), or use @app.method().",
        );
    }
  }
}

function variableOf(slot: Slot): string | undefined {
  if (slot.kind === "module") return "require";
  return slot.kind === "variable" ? slot.name : slot.holder;
}

export type Captured =
  | { kind: "closure"; closure: Closure }
  | { kind: "bound"; bound: NonNullable<FunctionInternals["bound"]> }
  | { kind: "native" };

const captured = new WeakMap<AnyFunction, Captured>();
const analyses = new WeakMap<Script, Map<string, Analysis>>();

/** Where a function is written. */
export interface FunctionOrigin {
  script: Script;
  offset: number;
  source: string;
}

const origins = new WeakMap<AnyFunction, FunctionOrigin>();

/** Has a function that was made again be taken for the one that is written there. */
export function setOrigin(fn: AnyFunction, origin: FunctionOrigin): void {
  origins.set(fn, origin);
  definingScripts.set(fn, origin.script.name);
}

const isOutdated = (analysis: Analysis): boolean => analysis.unbound.some(isUserGlobal);

function examine(fn: AnyFunction): Captured {
  const { location, scopes, bound } = inspectFunction(fn);
  if (bound) return { kind: "bound", bound };
  const origin = origins.get(fn);
  const source = origin?.source ?? sourceOf(fn);
  if (!location || /\{\s*\[native code\]\s*\}$/.test(source)) return { kind: "native" };

  const script = origin?.script ?? scriptWithId(location.scriptId);
  const table = script ? remember(analyses, script, () => new Map()) : new Map<string, Analysis>();
  const key = `${location.lineNumber}:${location.columnNumber}:${source.length}`;
  let analysis = table.get(key);
  if (!analysis || isOutdated(analysis)) {
    // V8's location is somewhere inside the function: at its parameters, or at a class's constructor.
    const inside = script
      ? offsetAt(script, { line: location.lineNumber, column: location.columnNumber ?? 0 })
      : 0;
    const offset = origin?.offset ?? (script ? script.text.lastIndexOf(source, inside) : -1);
    analysis = analyse({
      source,
      name: fn.name,
      script: offset < 0 ? undefined : script,
      offset,
      isInScope: (name) => scopeWith(scopes, name) !== undefined,
    });
    table.set(key, analysis);
  }
  return { kind: "closure", closure: new Closure(fn, analysis, scopes) };
}

/** Opens a function up. Each function is examined once, and each piece of source is analysed once. */
export function capture(fn: AnyFunction): Captured {
  const known = captured.get(fn);
  if (known && !(known.kind === "closure" && isOutdated(known.closure.analysis))) return known;
  const fresh = examine(fn);
  captured.set(fn, fresh);
  return fresh;
}

const definingScripts = new WeakMap<AnyFunction, string | undefined>();

/** The name of the script that a function was written in; nothing for a native or bound one. */
export function definingScript(fn: AnyFunction): string | undefined {
  return remember(definingScripts, fn, () => {
    const { location } = inspectFunction(fn);
    return location && nameOfScript(location.scriptId);
  });
}
