import path from "node:path";
import {
  type Aspect,
  ASSIGNED,
  COMMANDS_LOCALE,
  dependenciesOf,
  foldersUnder,
  isScript,
  looksLikePath,
  MISSING,
  type Named,
  namedBy,
  observe,
  piecesOf,
  type Reading,
  wordsOfCommand,
} from "../../io";
import { type Callee, callersOf } from "../../support/callers";
import { type EnvVars, realEnv } from "../../support/env-vars";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { isWorker } from "../../support/role";
import { statOf } from "../../support/stat";
import type { RetainedReads } from "./retained";

/** Of a folder, `"tree"` is the names at every depth, and `"whole"` the content too. */
export type FileOperation = Aspect | "tree" | "whole" | "write" | "append" | "update" | "none";

export const isWrite = (use: FileOperation | undefined): use is "write" | "append" | "update" =>
  use === "write" || use === "append" || use === "update";

export interface Writing {
  path: string;
  /** It was only added to, and not read. */
  isAppended: boolean;
}

export interface FileReport {
  /** What the attempt learned from files. */
  files?: Reading[];
  written?: Writing[];
  /** The environment variables that it read. */
  variables?: string[];
  /** In the kernel, what the resources that it used have read. */
  resources?: Set<RetainedReads>;
}

export const NO_DATA = /^\/(proc|sys|dev)(\/|$)/;
const MOST_FOLDERS = 10_000;
/** A task may hand a native function a million rows of text. Its paths come among the first. */
const MOST_SEARCHED = 2000;
/** Where the library calls the user's functions, which may be Node's own. */
const ENTRY = require.resolve("../worker/perform");

/** Whose code asked Node for something. Nothing, if Node is loading a module, which has a version in the key. */
export function outerCaller(callee: Callee): "user" | "package" | "library" | undefined {
  for (const file of callersOf(callee, 14)) {
    if (file.startsWith("node:internal/modules/")) return undefined;
    if (file === "" || file.startsWith("node:")) continue;
    return isLibraryFile(file) && file !== ENTRY ? "library" : isPackageFile(file) ? "package" : "user";
  }
  return "user";
}

/** Node and packages look around in `node_modules` all the time. Only what is read there counts. */
export const isAsideInPackage = (file: string, use: FileOperation): boolean =>
  isPackageFile(file) && (isLibraryFile(file) || !/^(content|listing|tree|whole)$/.test(use));

/** Notes the files that one attempt reads and writes. */
export class FileLog {
  /** A resource that it has used in the kernel, and may have changed. */
  changeable?: string;
  /** The environment variables that it has read. */
  readonly variables = new Set<string>();
  /** What tasks have read into the resources that it has used. */
  readonly resources = new Set<RetainedReads>();
  private readonly readings = new Map<string, Reading>();
  /** With the stamp of each from before. */
  private readonly written = new Map<string, string>();
  /** Every file that it has opened to write, and whether only to add to its end. */
  private readonly touched = new Map<string, boolean>();
  /** Paths that were named to code which cannot be watched, and had no file then. */
  private readonly absent = new Set<string>();
  private readonly searched = new Set<string>();
  /** Readings that are only guessed at, from a name. The task may as well have written them. */
  private readonly guesses = new Set<Reading>();
  private hasRunCommand = false;
  /** Its own looks at a file come this way too. */
  private isBusy = false;

  /** Says if the use is the library's own. */
  note(given: string, use: FileOperation, callee: Callee): "library" | undefined {
    if (this.isBusy) return "library";
    const file = path.resolve(given);
    if (use === "none" || NO_DATA.test(file) || isAsideInPackage(file, use)) return;
    const caller = outerCaller(callee);
    if (caller === undefined || caller === "library") return caller;
    const isRelative = !path.isAbsolute(given);
    // A name that is not UTF-8 cannot be kept, so its whole folder counts.
    const folder = use === "whole" ? file : /^(.*?)[\\/][^\\/]*\uFFFD/.exec(file)?.[1];
    this.unwatched(() => {
      if (isWrite(use)) {
        if (!this.written.has(file)) this.written.set(file, observe(file, "content"));
        this.touched.set(file, use === "append" && this.touched.get(file) !== false);
        if (use === "update") this.look(file, "content", isRelative);
      } else if (folder)
        this.readings.set(`content ${folder}`, { path: folder, look: "content", found: "folder" });
      else if (use !== "tree") this.look(file, use as Aspect, isRelative);
      else for (const each of foldersUnder(file, MOST_FOLDERS)) this.look(each, "listing", isRelative);
    });
  }

  /** One that was empty at first is the attempt's own. */
  noteDatabase(file: string, callee: Callee): void {
    if (this.isBusy || this.written.has(file) || this.readings.has(`content ${file}`)) return;
    this.note(file, statOf(file)?.size ? "content" : "write", callee);
  }

  /** A line for the shell, or a program and its arguments. */
  noteCommand(command: string | string[], cwd = ".", env: EnvVars = realEnv()): void {
    this.unwatched(() => {
      this.hasRunCommand = true;
      const own = realEnv();
      if (env.LC_ALL === own.LC_ALL) this.variables.add(COMMANDS_LOCALE);
      const named = this.noteFilesOf(command, cwd, env).filter(({ look }) => look === "content");
      const [line, files] = [[command].flat().join(" "), named.map((each) => each.path)];
      const { sources, variables } = dependenciesOf(line, files, path.resolve(cwd), env);
      const words = sources.map((file) => path.relative(cwd, file));
      this.guessAll(words, cwd);
      for (const name of [ASSIGNED, ...variables]) if (env[name] === own[name]) this.variables.add(name);
    });
  }

  /** For work that looks at files itself. It is not done once the log is closed. */
  private unwatched(work: () => void): void {
    if (this.isBusy) return;
    this.isBusy = true;
    try {
      work();
    } finally {
      this.isBusy = false;
    }
  }

  /** Returns what it names, whether or not that had been noted before. */
  private noteFilesOf(command: string | string[], cwd: string, env: EnvVars): Named[] {
    if (typeof command !== "string") {
      if (command[1] === "-c" && /sh$/.test(command[0])) return this.noteFilesOf(command[2] ?? "", cwd, env);
      const program = command[0].includes("/") && command[0] !== process.execPath ? [command[0]] : [];
      return this.guessAll([...program, ...command.slice(1).flatMap(piecesOf)], cwd);
    }
    this.noteAbsent(piecesOf(command), cwd);
    const named = this.guessAll(wordsOfCommand(command, env), cwd);
    if (named.length > 0) return named;
    // With no path, these go through the folder that they run in.
    if (/(^|[;|&(]\s*)(rg|grep\s+(\S+\s+)*-\w*[rR]\w*)\s/.test(command)) return this.guessAll(["**/*"], cwd);
    if (/(^|[;|&(]\s*)(ls|find|tree)\b/.test(command))
      this.guess({ path: path.resolve(cwd), look: "listing", pattern: "*", isRelative: true });
    return [];
  }

  /** What a native function is given. */
  noteArguments(args: unknown[]): void {
    const texts = args.flatMap((arg) => {
      if (arg?.constructor === Object) return Object.values(arg);
      return Array.isArray(arg) ? arg.slice(0, MOST_SEARCHED) : [arg];
    });
    for (const text of texts) {
      if (this.searched.size > MOST_SEARCHED) return;
      if (typeof text !== "string" || text.length > 20_000 || this.searched.has(text)) continue;
      this.searched.add(text);
      this.noteNames(piecesOf(text).filter(looksLikePath));
    }
  }

  /** For code that reads where it cannot be watched: what is there under these names is taken as read. */
  noteNames(words: string[], cwd = "."): void {
    this.unwatched(() => this.guessAll(words, cwd));
  }

  /** Closes it. Nothing, if there is nothing to tell. */
  report(): FileReport | undefined {
    const files = this.close();
    const written = this.touched.size + this.absent.size > 0 ? this.writings() : [];
    const seen = written.length > 0 ? { files, written } : files && { files };
    const { variables, resources } = this;
    if (variables.size + resources.size === 0) return seen;
    return { ...seen, variables: [...variables], resources: isWorker() ? undefined : resources };
  }

  /** The files that it has written, or that have appeared under a name that it gave. For after `close`. */
  writings(): Writing[] {
    const appeared = [...this.absent].filter((file) => !this.touched.has(file) && statOf(file));
    return [...this.touched, ...appeared.map((file) => [file, false] as const)].map(([file, isAppended]) => ({
      path: file,
      isAppended: isAppended && !this.readings.has(`content ${file}`),
    }));
  }

  /** A file that it has read as it found it, and then changed. For after `close`. */
  rewritten(): string | undefined {
    return [...this.written].find(
      ([file, before]) => this.readings.get(`content ${file}`)?.found === before,
    )?.[0];
  }

  /** By a program that says so. */
  noteWritten(file: string): void {
    this.written.set(file, MISSING);
    this.touched.set(file, false);
  }

  /** Takes over what another has read on this attempt's behalf. */
  include(readings: Reading[]): void {
    for (const reading of readings) this.readings.set(`made ${reading.look} ${reading.path}`, reading);
  }

  /** Nothing, if there is nothing to tell. Nothing is noted afterwards. */
  close(): Reading[] | undefined {
    this.isBusy = true;
    if (this.readings.size === 0) return undefined;
    const readings: Reading[] = [];
    // A file may be opened for writing and only be read, as a database often is.
    for (const [file, before] of this.written)
      if (before !== MISSING && observe(file, "content") === before) this.written.delete(file);
    const writtenIn = new Set([...this.written.keys()].map((file) => path.dirname(file)));
    for (const reading of this.readings.values()) {
      const { path: file, look, pattern } = reading;
      const found = this.written.has(file) ? undefined : observe(file, look, pattern);
      if (found === reading.found) readings.push(reading);
      if (found === reading.found || found === undefined || found === MISSING) continue;
      // A change that may be the task's own doing: the next call starts from what it has left.
      const mayBeOwn = this.guesses.has(reading)
        ? !isScript(file)
        : look === "listing"
          ? writtenIn.has(file)
          : reading.found === MISSING && this.hasRunCommand;
      if (!this.guesses.has(reading) || look === "content" || pattern)
        readings.push({ ...reading, found, isUnstable: !mayBeOwn });
    }
    return readings;
  }

  private guessAll(words: string[], cwd: string): Named[] {
    const all = [...namedBy(words, path.resolve(cwd))].filter(
      ({ path: file, look }) => !NO_DATA.test(file) && !isAsideInPackage(file, look),
    );
    for (const named of all) this.guess(named);
    this.noteAbsent(words, cwd);
    return all;
  }

  private noteAbsent(words: string[], cwd: string): void {
    for (const word of words.slice(0, MOST_SEARCHED)) {
      const file = looksLikePath(word) && !word.includes("\0") && path.resolve(cwd, word);
      if (file && this.absent.size < MOST_SEARCHED && !statOf(file)) this.absent.add(file);
    }
  }

  private guess(named: Named): void {
    const key = `${named.look}${named.pattern ?? ""} ${named.path}`;
    if (this.readings.has(key)) return;
    const reading = { ...named, found: observe(named.path, named.look, named.pattern) };
    this.readings.set(key, reading);
    this.guesses.add(reading);
  }

  private look(file: string, wanted: Aspect, isRelative: boolean): void {
    const key = `${wanted} ${file}`;
    if (this.guesses.delete(this.readings.get(key)!)) this.readings.delete(key);
    // Of a file that it waits for, only the last look counts.
    if ((wanted === "content" || wanted === "listing") && this.readings.has(key)) return;
    const found = observe(file, wanted);
    const look = found === MISSING ? "presence" : wanted;
    if (found !== MISSING && this.readings.get(`presence ${file}`)?.found === MISSING)
      this.readings.delete(`presence ${file}`);
    // Resolving a path looks at every folder above it.
    if (found !== "folder" || wanted === "presence")
      this.readings.set(`${look} ${file}`, { path: file, look, found, isRelative });
  }
}
