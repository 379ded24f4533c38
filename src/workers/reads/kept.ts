// What packages, modules and resources have read in this thread and may still hold. A later task that uses one depends on that too.
import path from "node:path";
import type { Code } from "../../capture/closures/code";
import type { ImportRef } from "../../capture/modules/imports";
import { watchImport, watchLoads } from "../../capture/modules/versions";
import { isSize, Look as Glance } from "../../capture/settings/look";
import { type Look, MISSING, observe, type Reading } from "../../io/files/observe";
import { nameOfVariable, NAMES, type Surroundings, valueOfVariable } from "../../io/files/variables";
import { framesOf } from "../../support/callers";
import { remember } from "../../support/memo";
import { displayPath, HOME_DIR, isInside, isLibraryFile, isPackageFile } from "../../support/places";
import { isWorker } from "../../support/role";
import { jobContext, type JobContext } from "../worker/context";
import { NO_DATA, outerCaller, type Use } from "./file-log";
import { keepersOf, manifestOf } from "./keepers";
import { Kept, type KeptReading } from "./kept-readings";

const MOST_WORDS = 100;
const MOST_FRAMES = 40;
/** Packages look there to tell what machine they are on. */
const OF_THE_SYSTEM = /^\/(usr|lib|lib64|s?bin)\//;

/** The looks that modules have taken at files as they loaded, by path. */
const looksOfLoads = new Map<string, KeptReading[]>();
/** The files that each task has written, and the readings that it has left with keepers. */
const ofTask = new WeakMap<object, { written: Set<string>; readings: Map<string, KeptReading> }>();
const MOST_OF_TASK = 10_000;

/** Stand for the global object, and for every package. */
const [GLOBALS, ANY_PACKAGE] = ["globalThis", "packages"];
const byKeeper = new Map<string, Kept>();
/** The texts and numbers among a call's arguments. */
export function wordsOf(args: unknown[] = [], depth = 0): string[] {
  return args.slice(0, MOST_WORDS).flatMap((arg) => {
    if (typeof arg === "string") return arg !== "" && arg.length < 1024 ? arg : [];
    if (typeof arg === "number") return String(arg);
    if (typeof arg !== "object" || !arg || depth > 1 || ArrayBuffer.isView(arg)) return [];
    if (Array.isArray(arg)) return wordsOf(arg, depth + 1);
    const keys = Object.keys(arg).slice(0, MOST_WORDS);
    return wordsOf(
      keys.map((key) => Object.getOwnPropertyDescriptor(arg, key)?.value),
      depth + 1,
    );
  });
}

/** The word that stands nearest to the end of a path. */
function wordIn(file: string, words: string[]): string | undefined {
  const own = isInside(HOME_DIR, file) ? HOME_DIR.length : 0;
  let [best, bestEnd] = [undefined as string | undefined, own];
  for (const word of words) {
    const piece = word.replace(/^(\.\.?\/)+/, "");
    const start = file.lastIndexOf(piece);
    const end = start + piece.length;
    const isWhole = !/^(\d\d|[a-z][a-z])$/i.test(file.slice(end - 1, end + 1));
    if (start >= 0 && isWhole && end > bestEnd) [best, bestEnd] = [word, end];
  }
  return best;
}

let isBusy = false;

const keptOf = (name: string): Kept => remember(byKeeper, name, () => new Kept());

function keptBy(callee: (...args: never[]) => unknown, isLasting: boolean): [Kept[], isLoading: boolean] {
  isBusy = true;
  try {
    const { names, isLoading } = keepersOf(framesOf(callee, MOST_FRAMES), isLasting);
    return [Array.from(names, keptOf), isLoading];
  } finally {
    isBusy = false;
  }
}

/** To be called before each use of a file. `callee` is the function that does it. */
export function keepFile(given: string, use: Use, callee: (...args: never[]) => unknown): void {
  if (isBusy || use === "none") return;
  const file = path.resolve(given);
  const job = jobContext.getStore();
  const own = job && remember(ofTask, job, () => ({ written: new Set<string>(), readings: new Map() }));
  if (use === "write" || use === "append" || use === "update") {
    // A task's scratch file is no input, nor is a package's own log or record.
    if (own && own.written.size < MOST_OF_TASK) own.written.add(file);
    const isByPackage = looksOfLoads.has(file) && outerCaller(callee) === "package";
    for (const reading of [own?.readings.get(file) ?? [], isByPackage ? looksOfLoads.get(file)! : []].flat())
      if (reading.look !== "content" || !isByPackage || keptBy(callee, true)[0].length > 0)
        reading.isForgotten = true;
    return;
  }
  if (own?.written.has(file)) return;
  if (NO_DATA.test(file) || isPackageFile(file) || isLibraryFile(file)) return;
  if (OF_THE_SYSTEM.test(file) && !isInside(HOME_DIR, file)) return;
  const wanted: Look = use === "tree" || use === "whole" ? "listing" : use;
  const [keepers, isOfLoad] = keptBy(callee, use === "content");
  if (keepers.length === 0 && !(job?.holders && use === "content")) return;
  isBusy = true;
  const found = observe(file, wanted);
  isBusy = false;
  if (found === MISSING ? !isOfLoad : found === "folder" && wanted !== "presence") return;
  const look = found === MISSING ? "presence" : wanted;
  const reading = { path: file, look, found, isRelative: !path.isAbsolute(given), isOfLoad };
  if (isOfLoad) remember(looksOfLoads, file, () => []).push(reading);
  if (own && own.readings.size < MOST_OF_TASK) own.readings.set(file, reading);
  const word = isOfLoad ? undefined : wordIn(file, wordsOf(job?.given));
  for (const kept of keepers) kept.add(reading, word);
}

/** Notes that a task can put what it reads into an object which outlasts it. */
export function noteHolder(value: object, keepers: Kept[]): void {
  const job = jobContext.getStore();
  if (job && !job.holders?.has(value))
    (job.holders ??= new Map()).set(value, [new Glance([value], value === globalThis), keepers]);
}

export const noteUseOfGlobals = (): void => noteHolder(globalThis, [keptOf(GLOBALS)]);

/** At the end of a task: an object that it has put anything but a number into may hold all that it has read. */
export function keepInHolders(
  job: JobContext,
  variables: Iterable<string>,
  surroundings: Surroundings,
): void {
  const readings = [...(ofTask.get(job)?.readings.values() ?? [])];
  const names = [...variables];
  for (const [look, keepers] of readings.length + names.length > 0 ? (job.holders?.values() ?? []) : []) {
    if (look.changes().every(({ before, key }) => typeof before === "number" && !isSize(key))) continue;
    for (const kept of keepers) {
      for (const reading of readings) kept.add(reading, wordIn(reading.path, wordsOf(job.given)));
      for (const name of names) kept.variables.set(name, valueOfVariable(name, surroundings));
    }
  }
}

/** A package that gives a variable its default has not been left with an old value. */
export const assignedByPackages = new Set<string | symbol>();

/** With no `callee`, any package may be the reader. */
export function keepVariable(
  name: string,
  value: string | undefined,
  callee?: (...args: never[]) => unknown,
): void {
  if (isBusy) return;
  for (const kept of callee ? keptBy(callee, true)[0] : [keptOf(ANY_PACKAGE)])
    kept.variables.set(name, value);
}

/** The code and the modules of a call or a cell. */
export interface Usage {
  codes: Code[];
  imports: ImportRef[];
}

const namesOf = new WeakMap<object, Set<string>>();

function keepersUsedBy({ codes, imports }: Usage): Set<string> {
  const modules = [...codes.flatMap(watchLoads), ...imports.flatMap((ref) => watchImport(ref) ?? [])];
  const names = new Set(modules.flatMap(({ version }) => version.witnesses));
  for (const { script, text } of codes) {
    if (isPackageFile(script)) names.add(manifestOf(script));
    else if (/\bglobal(This)?\b/.test(text)) names.add(GLOBALS);
  }
  if (modules.length > 0) names.add(ANY_PACKAGE);
  return names;
}

/** What is held by the packages and modules that some code uses. `identity` is the same only for the same usage. */
export function keptFor(identity: object, usage: () => Usage): Kept[] {
  if (byKeeper.size === 0) return [];
  const names = remember(namesOf, identity, () => keepersUsedBy(usage()));
  return [...byKeeper].flatMap(([name, kept]) => (names.has(name) ? kept : []));
}

/** Says what is `stale`, and what to do. */
export const describeStale = (what: string): string =>
  `${what} has changed since a package or a resource read it, which may still hold the old version. ` +
  (what.startsWith("process.")
    ? "Restart the kernel, and set it before the package is loaded."
    : "Restart the kernel.");

export interface Inheritance {
  files: Reading[];
  variables: string[];
  /** A file or a variable that is no longer what its keeper read. */
  stale?: string;
}

/** What a call with these `words` depends on through its keepers, as things are now. Nothing, if that is nothing. */
export function inheritanceFrom(
  keepers: Kept[],
  words: string[],
  now: () => Surroundings,
): Inheritance | undefined {
  const inheritance: Inheritance = { files: [], variables: [] };
  const wasBusy = isBusy;
  isBusy = true;
  for (const kept of keepers) {
    for (const reading of kept.filesFor(words)) {
      const { isOfLoad, ...plain } = reading;
      const found = observe(reading.path, reading.look);
      if (found === reading.found) inheritance.files.push(plain);
      else if (found === MISSING && !isOfLoad) reading.isForgotten = true;
      else inheritance.stale = displayPath(reading.path);
    }
    const surroundings = kept.variables.size > 0 && now();
    for (const [name, value] of kept.variables) {
      inheritance.variables.push(name);
      if (!isWorker() && (assignedByPackages.has(name) || name === NAMES)) continue;
      if ((surroundings as Surroundings).ignored?.includes(name)) continue;
      if (valueOfVariable(name, surroundings as Surroundings) !== value)
        inheritance.stale = nameOfVariable(name);
    }
  }
  isBusy = wasBusy;
  return inheritance.stale || inheritance.files.length + inheritance.variables.length > 0
    ? inheritance
    : undefined;
}
