import vm from "node:vm";
import { remember } from "../../support/memo";
import { isPackageFile } from "../../support/paths";
import { importFrom } from "../modules/es-modules";
import { importerOf } from "../modules/imports";
import { noteAskedFor } from "../modules/loads";
import { requireFor } from "../modules/require";
import { watched } from "../settings/watched";
import type { AnyFunction } from "./closure";
import { type Code, STAND_INS } from "./code";
import { EXCERPT } from "./scripts";
import { applyEdits } from "./syntax";
import { uninitialised } from "./uninitialised";

/** A variable that several shipped functions share and at least one assigns. */
export class Box {
  v: unknown;
}

/** It throws as the variable does, whose declaration has yet to run. */
export function uninitialisedBox(name: string): Box {
  const fail = (): never => uninitialised(name);
  return Object.defineProperty(new Box(), "v", { get: fail, set: fail });
}

/** A function made again from its code. Its slots are set afterwards, so that functions can refer to each other. */
export interface Revived {
  fn: AnyFunction;
  set(slot: number, value: unknown): void;
  /** For a slot that the function assigns. */
  get(slot: number): unknown;
}

interface Tools {
  exports?: object;
  require: unknown;
  import: unknown;
  modules: Record<string, unknown>;
  privates: Record<string, (value: unknown) => void>;
  home?: object;
  watch?(target: unknown, mark: number): unknown;
}

type Factory = (
  this: unknown,
  tools: Tools,
) => [create: () => unknown, setters: ((value: unknown) => void)[], getters: (() => unknown)[]];

const factories = new Map<string, Factory>();
const loaders = new WeakMap<Code, { require: NodeJS.Require; import: unknown }>();

/** Where a function of a restored cell is made again, so that it is as the one that the cell would have made. */
export interface CellGlobals {
  exports: object;
  require: NodeJS.Require;
  /** Runs a text in a scope that has the variables which the function shares with others. */
  evaluate?(text: string): unknown;
}

function compile(code: Code, boxed: number[], globals?: CellGlobals): Factory {
  const variables = new Set<string>();
  const holders = new Set<string>();
  const setters = code.slots.map(({ kind, name, holder }, index) => {
    const key = JSON.stringify(name);
    if (kind === "this") return "";
    if (kind === "module") return `$tools.modules[${key}]=$v`;
    if (kind === "private") return `$tools.privates[${key}]($v)`;
    if (kind === "home") return "Object.setPrototypeOf($tools.home,$v)";
    if (globals && (kind === "global" || (holder ?? name) === "exports")) return "";
    if (kind !== "member" || globals) {
      if (!globals || !boxed.includes(index)) variables.add(holder ?? name);
      return `${holder ?? name}=$v`;
    }
    holders.add(holder!);
    if (!boxed.includes(index)) return `${holder}.${name}=$v`;
    return `({}).constructor.defineProperty(${holder},${key},{get:()=>$v.v,set:($n)=>{$v.v=$n}})`;
  });
  const getters = code.slots.map(({ name, holder, isWritten }) =>
    isWritten ? `()=>${holder ? `${holder}.` : ""}${name}` : "",
  );
  const edits = (globals ? [] : boxed).flatMap((index) => {
    const { name, mentions = [] } = code.slots[index];
    return mentions.map(([start, isShorthand]) => {
      return { start, end: start + name.length, text: isShorthand ? `${name}:${name}.v` : `${name}.v` };
    });
  });
  // As short as can be, since it moves the columns of a traceback.
  (code.marks ?? []).forEach(([start, end], index) =>
    edits.push({ start, end: start, text: "$w(" }, { start: end, end, text: `,${index})` }),
  );
  const declarations = [
    ...(code.marks ? ["$w=$tools.watch"] : []),
    `require=$tools.require`,
    ...(globals ? ["exports=$tools.exports"] : []),
    `${STAND_INS.import}=$tools.import`,
    `${STAND_INS.private}=$tools.privates`,
    ...[...variables].filter((name) => !holders.has(name)),
    ...[...holders].map((name) => `${name}={}`),
  ];
  const head =
    `${globals ? EXCERPT : ""}(function($tools){${code.isStrict ? '"use strict";' : ""}var ${declarations};` +
    `return[()=>(${code.isMethod ? "{" : ""}`;
  // The function starts on a line of its own, at its old column, so frames report the original positions.
  const rest =
    `${" ".repeat(code.column)}${applyEdits(code.text, edits)}\n` +
    `${code.isMethod ? "}" : ""}),[${setters.map((body) => `($v)=>{${body}}`)}],[${getters}]]})`;
  if (globals?.evaluate)
    return globals.evaluate(
      `${head}${"\n".repeat(code.line)}${rest}\n//# sourceURL=${code.script}`,
    ) as Factory;
  const options = { filename: code.script, lineOffset: code.line - 1 };
  return new vm.Script(`${head}\n${rest}`, options).runInThisContext() as Factory;
}

/** Those since `reachedHere` last took them, if they lead to modules. */
export const codesRevived = new Map<string, Code>();

function toolsFor(code: Code): Tools {
  const loader = remember(loaders, code, () => {
    const importer = importerOf(code.script);
    if (code.loads.length > 0 || isPackageFile(code.script)) codesRevived.set(code.id, code);
    const load = (specifier: string, options?: object): unknown => (
      noteAskedFor(specifier, importer, code.text),
      importFrom(importer)(specifier, options)
    );
    return { require: requireFor(importer, code.text), import: load };
  });
  const modules: Tools["modules"] = Object.create(null);
  const hasModules = code.slots.some((slot) => slot.kind === "module");
  const require = hasModules
    ? Object.assign((specifier: string) => modules[specifier] ?? loader.require(specifier), loader.require)
    : loader.require;
  const { marks, id } = code;
  const first = marks && parseInt(id.slice(0, 4), 16);
  const watch = marks && ((target: unknown, at: number) => watched(target, first! + at, marks[at][2]));
  return { require, import: loader.import, modules, privates: {}, watch };
}

/**
 * Makes a fresh closure from a code, compiling it only the first time. `boxed` lists the slots that
 * will be set to a `Box`; `early` gives the values of those that creating the function needs.
 */
export function revive(
  code: Code,
  boxed: number[],
  early: (slot: number) => unknown,
  globals?: CellGlobals,
): Revived {
  const factory = globals
    ? compile(code, boxed, globals)
    : remember(factories, boxed.length > 0 ? `${code.id}/${boxed}` : code.id, () => compile(code, boxed));
  const tools = { ...toolsFor(code), ...globals };
  const lexicalThis = code.slots.findIndex((slot) => slot.kind === "this");
  const [create, setters, getters] = factory.call(lexicalThis < 0 ? undefined : early(lexicalThis), tools);
  code.slots.forEach((slot, index) => slot.isEarly && setters[index](early(index)));
  let fn = create();
  if (code.isMethod) {
    tools.home = fn as object;
    const method = Object.getOwnPropertyDescriptor(fn, Reflect.ownKeys(tools.home)[0])!;
    fn = method.value ?? method.get ?? method.set;
  }
  const set: Revived["set"] = (slot, value) => void (code.slots[slot].isEarly || setters[slot](value));
  const revived = { fn: fn as AnyFunction, get: (slot: number) => getters[slot](), set };
  if (!code.text.startsWith("class") || !code.text.includes("#")) return revived;
  const values = code.slots.map((): unknown => undefined);
  classSlots.set(revived.fn, { values, set, boxed: globals ? [] : boxed });
  return { ...revived, set: (slot, value) => set(slot, (values[slot] = value)) };
}

const classSlots = new WeakMap<AnyFunction, { values: unknown[]; set: Revived["set"]; boxed: number[] }>();

/** Does some work while all that a class has captured is `standIn`, if it is a class that was made again here and has yet to run. */
export function withStandIns(owner: AnyFunction, standIn: unknown, work: () => void): void {
  const { values = [], set, boxed } = classSlots.get(owner) ?? {};
  values.forEach((_, slot) => set!(slot, boxed!.includes(slot) ? { v: standIn } : standIn));
  try {
    work();
  } finally {
    values.forEach((value, slot) => (value !== undefined || !boxed!.includes(slot)) && set!(slot, value));
  }
}
