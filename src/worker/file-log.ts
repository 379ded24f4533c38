import path from "node:path";
import { isScript, namedBy, piecesOf, wordsOfCommand } from "../files/named";
import { foldersUnder, type Look, MISSING, observe, type Reading } from "../files/observe";
import { callersOf } from "../support/callers";
import { isLibraryFile, isPackageFile } from "../support/places";

export type Use = Look | "tree" | "write" | "none";

const NO_DATA = /^\/(proc|sys|dev)(\/|$)/;
const MOST_FOLDERS = 10_000;
/** Where the library calls the user's functions, which may be Node's own. */
const ENTRY = require.resolve("./perform");

/** Whose code asked Node for something. Nothing, if Node is loading a module, which has a version in the key. */
export function outerCaller(
  callee: (...args: never[]) => unknown,
): "user" | "package" | "library" | undefined {
  for (const file of callersOf(callee, 14)) {
    if (file.startsWith("node:internal/modules/")) return undefined;
    if (file === "" || file.startsWith("node:")) continue;
    return isLibraryFile(file) && file !== ENTRY ? "library" : isPackageFile(file) ? "package" : "user";
  }
  return "user";
}

/** Notes the files that one attempt reads and writes. */
export class FileLog {
  private readonly readings = new Map<string, Reading>();
  private readonly written = new Set<string>();
  /** Readings that are only guessed at, from a name. The task may as well have written them. */
  private readonly guesses = new Set<Reading>();
  private hasRunCommand = false;
  /** Its own looks at a file come this way too. */
  private isBusy = false;

  note(given: string, use: Use, callee: (...args: never[]) => unknown): void {
    if (this.isBusy || use === "none") return;
    const file = path.resolve(given);
    if (NO_DATA.test(file) || isPackageFile(file) || (outerCaller(callee) ?? "library") === "library") return;
    if (use === "write") return void this.written.add(file);
    this.isBusy = true;
    // A name that is not UTF-8 cannot be kept, so its whole folder counts.
    const folder = /^(.*?)[\\/][^\\/]*\uFFFD/.exec(file)?.[1];
    if (folder) this.readings.set(`content ${folder}`, { path: folder, look: "content", found: "folder" });
    else if (use !== "tree") this.look(file, use, !path.isAbsolute(given));
    else
      for (const each of foldersUnder(file, MOST_FOLDERS))
        this.look(each, "listing", !path.isAbsolute(given));
    this.isBusy = false;
  }

  /** A line for the shell, or a program and its arguments. */
  noteCommand(command: string | string[], cwd = "."): void {
    this.hasRunCommand = true;
    if (typeof command === "string") return this.noteNames(wordsOfCommand(command), cwd);
    const line = command[1] === "-c" && /sh$/.test(command[0]) ? command[2] : undefined;
    const program = command[0].includes("/") && command[0] !== process.execPath ? [command[0]] : [];
    this.noteNames(line ? wordsOfCommand(line) : [...program, ...command.slice(1).flatMap(piecesOf)], cwd);
  }

  /** For code that reads where it cannot be watched: what is there under these names is taken as read. */
  noteNames(words: string[], cwd = "."): void {
    if (this.isBusy) return;
    this.isBusy = true;
    for (const named of namedBy(words, path.resolve(cwd))) {
      const key = `${named.look}${named.pattern ?? ""} ${named.path}`;
      if (this.readings.has(key) || NO_DATA.test(named.path) || isPackageFile(named.path)) continue;
      const reading = { ...named, found: observe(named.path, named.look, named.pattern) };
      this.readings.set(key, reading);
      this.guesses.add(reading);
    }
    this.isBusy = false;
  }

  /** Nothing, if there is nothing to tell. Nothing is noted afterwards. */
  close(): Reading[] | undefined {
    this.isBusy = true;
    if (this.readings.size === 0) return undefined;
    const readings: Reading[] = [];
    const writtenIn = new Set([...this.written].map((file) => path.dirname(file)));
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

  private look(file: string, wanted: Look, isRelative: boolean): void {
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
