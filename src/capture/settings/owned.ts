// Tells by identity whether an object is a package's or a built-in, and how another process finds its own.
import Module from "node:module";
import { types } from "node:util";
import { remember } from "../../support/memo";
import { findKnownExport, indexAllModules, modulesOfPackage } from "../modules/exports-index";
import type { ImportRef } from "../modules/imports";
import { exportsOf, forEachPart, isObject, resultsOfSettings, type RouteStep } from "../modules/routes";

/** For each package. The index of exports goes two properties deep, and this goes on from there. */
const [MOST_OBJECTS, MOST_TURNS] = [5000, 12];

/** The folders of the packages that the user's code has named, with how many of their modules have been gone through. */
const named = new Map<string, number>();
let deeper = new WeakMap<object, ImportRef>();
/** What packages keep to themselves, and have handed out. It is named by the call that gives it. */
const handedOut = new WeakMap<object, ImportRef>();
let isCurrent = false;

export function notePackage(folder: string): void {
  if (!named.has(folder)) named.set(folder, 0);
  isCurrent = false;
}

export const usesPackages = (): boolean => named.size > 0;

/** A setting may have added objects. */
export function forgetDeeper(): void {
  for (const folder of named.keys()) named.set(folder, 0);
  [deeper, isCurrent] = [new WeakMap(), false];
}

function addDeeper(folder: string, from: number): void {
  const modules = modulesOfPackage(folder).slice(from);
  named.set(folder, from + modules.length);
  addParts(
    deeper,
    modules.map(({ exported, ref }) => [exported, ref]),
  );
}

type Call = { target: object; ref: ImportRef; key?: PropertyKey; args: unknown[] };

/** For the result of a call, which its package holds too. It is the package's, if another process can make the same call. */
export function noteHandedOut(result: object, { target, ref, key, args }: Call, isSetting = false): void {
  const isPlain = (arg: unknown): boolean => /^(string|boolean)$/.test(typeof arg) || Number.isFinite(arg);
  if (typeof key === "symbol" || !args.every(isPlain)) return;
  const call = JSON.stringify([key ?? null, ...args]);
  if (isSetting) remember(resultsOfSettings, target, () => new Map()).set(call, result);
  addParts(handedOut, [[result, { ...ref, route: [...(ref.route ?? []), ["result", call]] }]]);
}

function addParts(table: typeof deeper, queue: [unknown, ImportRef][]): void {
  let left = MOST_OBJECTS;
  for (const [value, ref] of queue) {
    if (!isObject(value) || table.has(value) || types.isProxy(value) || value instanceof Module) continue;
    if ((findKnownExport(value)?.source ?? "file") !== "file") continue;
    if (left-- === 0) return;
    table.set(value, ref);
    if (ArrayBuffer.isView(value)) continue;
    const route = ref.route ?? [];
    if (route.length >= MOST_TURNS || (Array.isArray(value) && value.length > MOST_OBJECTS)) continue;
    const add = (step: RouteStep, part: unknown): unknown =>
      isObject(part) &&
      queue.length < 4 * MOST_OBJECTS &&
      queue.push([part, { ...ref, route: [...route, step] }]);
    // A method's own `prototype` leads nowhere.
    const isMethod = typeof value === "function" && route.length > 1 && Object.keys(value).length === 0;
    if (route.length === 0) for (const [key, part] of exportsOf(value)) add(["property", key], part);
    else if (!isMethod) forEachPart(value, (step, part) => step[0] !== "getter" && add(step, part));
  }
}

const isPlumbing = (value: object): boolean =>
  [process, process.env, process.stdout, process.stderr, process.argv, console].includes(value as never);

export function ownerOf(value: unknown): ImportRef | undefined {
  if (!isObject(value)) return undefined;
  if (!isCurrent) {
    isCurrent = true;
    indexAllModules();
    named.forEach((from, folder) => addDeeper(folder, from));
  }
  const ref = findKnownExport(value) ?? deeper.get(value) ?? handedOut.get(value);
  return ref?.source === "library" || (ref && ref.source !== "file" && isPlumbing(value)) ? undefined : ref;
}

const missed = new WeakSet<object>();

/** For an object that a package may have been given since it was gone through, as by a plug-in. */
export function ownerOnSecondLook(value: object): ImportRef | undefined {
  const isView =
    types.isProxy(value) || types.isModuleNamespaceObject(value) || Object.hasOwn(value, "default");
  if (isView || missed.has(value)) return undefined;
  missed.add(value);
  forgetDeeper();
  return ownerOf(value);
}
