// Looks the objects of a snapshot up in what its packages hold.
import { types } from "node:util";
import {
  type AnyFunction,
  findKnownExport,
  modulesOfCode,
  type ModuleState,
  moduleStatesOf,
  noteReached,
  placeInState,
  reachedHere,
  requiredByUser,
  sourceOf,
  type WatchedModule,
  watchImport,
} from "../../capture";
import { holdsNothing } from "../adapters";
import { isUnder } from "../adapters/key-parts";
import type { Encoder } from "../encode/encoder";
import type { Visit } from "../encode/visit";
import { codeOf, importOf, type Node } from "../nodes";
import { keptOutOfBulks, noteOriginal } from "./originals";

export function modulesOf(named: Node[]): Set<WatchedModule> {
  const modules = new Set<WatchedModule>();
  for (const node of named) {
    const ofImport = node.tag === "import" && watchImport(importOf(node));
    if (ofImport) modules.add(ofImport);
    else if (node.tag === "function") for (const each of modulesOfCode(codeOf(node))) modules.add(each);
  }
  return modules;
}

/** Whether a value is copied, so that the other side's package has never seen it. */
const isCopied = ({ node, value }: Visit): boolean =>
  value !== undefined && !/^(import|known|resource|file|future|app|custom)$/.test(node.tag);

const isClass = (fn: AnyFunction): boolean => !types.isProxy(fn) && sourceOf(fn).startsWith("class");

/** The app and its helpers are no values that a package could know. */
const isCode = ({ value, isCaptured, parent }: Visit): boolean =>
  typeof value === "function" &&
  isCaptured &&
  (typeof parent?.value !== "object" || !parent.parent) &&
  !isClass(value);

/** Nor are the bytes that a serializer has just made. */
const isPacked = (visit: Visit): boolean =>
  /^(view|bytes)$/.test(visit.node.tag) && isUnder(visit, ({ tag }) => tag === "custom");

function modulesReached({ options, graph, visits }: Encoder): Set<WatchedModule> {
  const modules = modulesOf(graph.named);
  for (const value of visits.keys()) {
    const ref = typeof value === "object" ? findKnownExport(value!) : undefined;
    const module = ref && watchImport(ref);
    if (module) modules.add(module);
  }
  noteReached(modules);
  if (options.isResult || options.functions === "keep" || options.isLoose)
    for (const module of reachedHere()) modules.add(module);
  if (options.isLoose) for (const module of requiredByUser()) modules.add(module);
  return modules;
}

/** Gives the copies their originals. Returns the packages that may know them, if there are any. */
export function lookUpInPackages(encoder: Encoder): Set<ModuleState> | undefined {
  const modules = modulesReached(encoder);
  if (modules.size === 0) return undefined;
  const copies = [...encoder.visits.values()].filter(isCopied);
  if (copies.every((each) => isCode(each) || isPacked(each))) return undefined;
  const packages = moduleStatesOf(
    [...modules].filter(({ version }) => !holdsNothing(version.witnesses[0] ?? "")),
  );
  for (const visit of copies) {
    const place = placeInState(visit.value);
    if (!place || !packages.has(place.state) || visit.isPlaced) continue;
    visit.isPlaced = true;
    noteOriginal(encoder, visit, place);
  }
  for (const member of encoder.members.all()) {
    const place = placeInState(member);
    if (!place || !packages.has(place.state)) continue;
    keptOutOfBulks.add(member);
    encoder.mustRepeat = true;
  }
  return packages;
}
