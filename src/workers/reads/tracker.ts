import { existsSync } from "node:fs";
import path from "node:path";
import { type WatchedModule, watchFile } from "../../capture";
import { modulesIn, type UsedCode } from "../../codec";
import {
  type Aspect,
  type EnvAndArgs,
  MISSING,
  nameOfVariable,
  NAMES,
  observe,
  type Reading,
  valueOfVariable,
} from "../../io";
import { type Callee, stackOf } from "../../support/callers";
import { remember } from "../../support/memo";
import { displayPath, isInside, isLibraryFile, isPackageFile, PROJECT_DIR } from "../../support/paths";
import { isWorker } from "../../support/role";
import { isUnseen, unseen } from "../../support/unseen";
import { currentFileLog, jobContext } from "../worker/context";
import { type FileOperation, isAsideInPackage, isWrite, NO_DATA, outerCaller } from "./file-log";
import { packageJsonOf, readersOf } from "./readers";
import { type RetainedReading, RetainedReads } from "./retained";
import { TaskReads, wordIn, wordsOf } from "./task-reads";

const MOST_FRAMES = 40;
/** Past so many modules, each is looked at only every few milliseconds. */
const MOST_ALWAYS_CHECKED = 16;

/** Packages look there to tell what machine they are on. */
const OF_THE_SYSTEM = /^\/(usr|lib|lib64|s?bin)\//;

/** Stand for the global object, and for every package. */
const [GLOBALS, ANY_PACKAGE] = ["globalThis", "packages"];

/** What a task or a cell depends on because its packages and resources have read it, then or before. */
export interface IndirectReads {
  files: Reading[];
  variables: string[];
  /** A file or a variable that is no longer what was read. */
  stale?: string;
}

/** Says what is `stale`, and what to do. */
export const describeStale = (what: string): string =>
  `${what} has changed since a package or a resource read it, which may still hold the old version. ` +
  (what.startsWith("process.")
    ? "Restart the kernel, and set it before the package is loaded."
    : "Restart the kernel.");

const readingOfLoad = (file: string, look: Aspect): RetainedReading => ({
  path: file,
  look,
  found: observe(file, look),
  isRelative: isInside(PROJECT_DIR, file),
  isOfLoad: true,
});

const readersOfCode = new WeakMap<object, Set<string>>();

function readersUsedBy(used: UsedCode): Set<string> {
  const modules = modulesIn(used);
  const names = new Set(modules.flatMap(({ version }) => version.witnesses));
  for (const { script, text } of used.codes) {
    if (isPackageFile(script)) names.add(packageJsonOf(script));
    else if (/\bglobal(This)?\b/.test(text)) names.add(GLOBALS);
  }
  if (modules.length > 0) names.add(ANY_PACKAGE);
  return names;
}

/**
 * What the packages and modules of one thread have read, and may still hold. A later task that uses one depends on that
 * too. A worker has one of these, and so has the kernel's engine.
 */
export class ReadTracker {
  /** A package that gives a variable its default has not been left with an old value. */
  readonly assignedByPackages = new Set<string | symbol>();
  private readonly byReader = new Map<string, RetainedReads>();
  /** The looks that modules have taken at files as they loaded, by path. */
  private readonly looksOfLoads = new Map<string, RetainedReading[]>();
  /** Each module that no key names, as it was when it was loaded. */
  private readonly loads = new Map<string, RetainedReading>();
  /** On a worker, those of them that are the user's own. */
  private readonly ownModules = new Map<string, WatchedModule>();

  /** The reads that the global object may hold. */
  get ofGlobals(): RetainedReads {
    return this.of(GLOBALS);
  }

  /** To be called before each use of a file. `callee` is the function that does it. */
  noteFile(given: string, use: FileOperation, callee: Callee): void {
    if (use === "none") return;
    const file = path.resolve(given);
    const job = jobContext.getStore();
    const own = job && (job.reads ??= new TaskReads());
    if (isWrite(use)) return this.noteWrite(file, own, callee);
    if (own?.hasWritten(file) || NO_DATA.test(file) || isLibraryFile(file) || isAsideInPackage(file, use))
      return;
    // What Node loads from a package counts with all the rest of that.
    if (isPackageFile(file) && !outerCaller(callee)) return;
    if (OF_THE_SYSTEM.test(file) && !isInside(PROJECT_DIR, file)) return;

    const wanted: Aspect = use === "tree" || use === "whole" ? "listing" : use;
    const [readers, isOfLoad] = this.readersAt(callee, use === "content");
    if (readers.length === 0 && !(own?.hasLastingObjects && use === "content")) return;
    const found = unseen(() => observe(file, wanted));
    if (found === MISSING ? !isOfLoad : found === "folder" && wanted !== "presence") return;
    const look = found === MISSING ? "presence" : wanted;
    const reading = { path: file, look, found, isRelative: !path.isAbsolute(given), isOfLoad };
    if (isOfLoad) remember(this.looksOfLoads, file, () => []).push(reading);
    own?.noteRead(reading);
    const word = isOfLoad ? undefined : wordIn(file, wordsOf(job?.given));
    for (const reader of readers) reader.add(reading, word);
  }

  /** For a module that no key names. Node keeps it, and so may its importer. */
  noteLoad(file: string, importer: string, isThere: boolean): void {
    const reading = unseen(() => (isThere ? this.firstLoadOf(file) : readingOfLoad(file, "presence")));
    this.of(isPackageFile(importer) ? packageJsonOf(importer) : importer).add(reading, undefined);
    const own = this.of(`${reading.look} ${file}`);
    own.add(reading, undefined);
    currentFileLog()?.resources.add(own);
    jobContext.getStore()?.reads?.noteRead(reading);
  }

  /** Whether a worker has such a module as it was before an edit. The kernel knows only of those that some text names. */
  holdsEditedModule(): boolean {
    const { ownModules } = this;
    const staleMs = ownModules.size > MOST_ALWAYS_CHECKED ? undefined : 0;
    return (
      ownModules.size > 0 &&
      unseen(() => [...ownModules].some(([file, module]) => module.hasChanged(staleMs) && existsSync(file)))
    );
  }

  /** With no `callee`, any package may be the reader. */
  noteVariable(name: string, value: string | undefined, callee?: Callee): void {
    if (isUnseen()) return;
    for (const reader of callee ? this.readersAt(callee, true)[0] : [this.of(ANY_PACKAGE)])
      reader.variables.set(name, value);
  }

  /** What is held by the packages and modules that some code uses. `identity` is the same only for the same code. */
  retainedFor(identity: object, used: () => UsedCode): RetainedReads[] {
    if (this.byReader.size === 0) return [];
    const names = remember(readersOfCode, identity, () => readersUsedBy(used()));
    return [...this.byReader].flatMap(([name, retained]) => (names.has(name) ? retained : []));
  }

  /** What a call with these `words` depends on through some readers, as things are `now`. Nothing, if that is nothing. */
  indirectReads(readers: RetainedReads[], words: string[], now: EnvAndArgs): IndirectReads | undefined {
    const reads: IndirectReads = { files: [], variables: [] };
    unseen(() => {
      const all = new Set(readers);
      for (const reader of all) {
        for (const reading of reader.filesFor(words)) {
          if (reading.look === "module")
            for (const name of watchFile(reading.path).version.witnesses) all.add(this.of(name));
          const { isOfLoad, ...plain } = reading;
          const found = observe(reading.path, reading.look);
          if (found === reading.found) reads.files.push(plain);
          else if (found === MISSING && !isOfLoad) reading.isForgotten = true;
          else reads.stale = displayPath(reading.path);
        }
        for (const [name, value] of reader.variables) {
          reads.variables.push(name);
          if (!isWorker() && (this.assignedByPackages.has(name) || name === NAMES)) continue;
          if (!now.ignored?.includes(name) && valueOfVariable(name, now) !== value)
            reads.stale = nameOfVariable(name);
        }
      }
    });
    return reads.stale || reads.files.length + reads.variables.length > 0 ? reads : undefined;
  }

  /** A task's scratch file is no input, nor is a package's own log or record. */
  private noteWrite(file: string, own: TaskReads | undefined, callee: Callee): void {
    const ofLoads = this.looksOfLoads.get(file);
    const isByPackage = ofLoads !== undefined && outerCaller(callee) === "package";
    for (const reading of [own?.noteWrite(file) ?? [], isByPackage ? ofLoads : []].flat())
      if (reading.look !== "content" || !isByPackage || this.readersAt(callee, true)[0].length > 0)
        reading.isForgotten = true;
  }

  private firstLoadOf(file: string): RetainedReading {
    // The kernel loads the user's own modules again after an edit.
    if (!isPackageFile(file) && !isWorker()) return readingOfLoad(file, "module");
    if (!isPackageFile(file)) this.ownModules.set(file, watchFile(file));
    return remember(this.loads, file, () => readingOfLoad(file, "module"));
  }

  private of(reader: string): RetainedReads {
    return remember(this.byReader, reader, () => new RetainedReads());
  }

  private readersAt(callee: Callee, isLasting: boolean): [RetainedReads[], isLoading: boolean] {
    const { names, isLoading } = unseen(() => readersOf(stackOf(callee, MOST_FRAMES), isLasting));
    return [Array.from(names, (name) => this.of(name)), isLoading];
  }
}
