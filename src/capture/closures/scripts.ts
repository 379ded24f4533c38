import { readFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import { displayPath, isPackageFile } from "../../support/paths";
import { inspectFunction, type ScriptInfo, withScripts } from "./inspector";

/** A piece of JavaScript that V8 has compiled: a cell, a module, or the text of an `eval`. */
export interface Script {
  /** What stack frames call it. */
  name: string;
  /** What the user calls it: `Cell 3`, or the path of the file that they wrote. */
  label: string;
  /** The notebook's id for a cell. */
  cellId?: string;
  /** The text that runs. */
  text: string;
  /** What the user wrote, where that was compiled to `text`. */
  typed?: string;
  /** If our compiler made it: the maps of each step from `text` back to `typed`, as JSON. */
  sourceMaps?: string[];
  /** The names that a cell declares. */
  declared?: Set<string>;
  isModule: boolean;
  sourceMapUrl?: string;
  /** Where `text` starts in the coordinates of stack frames, from 0. */
  startLine: number;
  startColumn: number;
}

export type CellSource = Pick<Script, "name" | "label" | "typed" | "cellId" | "sourceMaps" | "declared">;

/** Starts the names that we give to scripts that have none. */
export const ANONYMOUS = "anonymous-";

const FROM_TEXT = `${ANONYMOUS}eval-`;

/** By `eval` or `new Function`. */
export const isMadeFromText = (script: string): boolean => script.startsWith(FROM_TEXT);

/** What V8 calls a script that was compiled with no file name. */
export const NAMELESS = "evalmachine.<anonymous>";

/** How tslab ends the script of a cell: with the call of the function that it has made of it. */
export const CELL_END = "\n})(__tslab__.exports, __tslab__.require)";

/** The name under which a cell's last value is kept. tslab's compiler may add a number. */
export const LAST_NAME = "tsLastExpr";
export const LAST_VALUE = /^tsLastExpr\d*$/;

/** Starts a script that has one function of a cell, at the position that it has there. */
export const EXCERPT = "/* excerpt */";

const byId = new Map<string, Script>();
const byHash = new Map<string, Script | undefined>();
const byName = new Map<string, Script | undefined>();
/** Scripts that V8 knows as `NAMELESS`, oldest first. */
const nameless: Script[] = [];
let namelessLabel = "Evaluated code";

export function toPath(url: string): string {
  return url.startsWith("file://") ? fileURLToPath(url) : url;
}

/** Makes a cell or a local module known before it runs, under the name that it is compiled with. */
export function registerScript(source: CellSource, text: string): Script {
  const script = { ...source, text, isModule: false, startLine: 0, startColumn: 0 };
  byName.set(source.name, script);
  return script;
}

/** Learns a registered script's id from a function in it, which saves listing all scripts. */
export function identifyScript(script: Script, fn: object): void {
  byId.set(inspectFunction(fn).location!.scriptId, script);
}

export const isCompiled = (name: string): boolean => byName.get(name)?.sourceMaps !== undefined;

/** For a module that will be loaded again. */
export function forgetScript(name: string): void {
  byName.delete(name);
}

/**
 * Names the cells that tslab compiled before the library was loaded. The newest is the one that is running.
 */
export function adoptNamelessCells(newest: CellSource): void {
  namelessLabel = "Earlier cell";
  withScripts((infos, textOf) => {
    const cells = infos
      .filter((info) => info.url === NAMELESS && textOf(info).endsWith(CELL_END))
      .sort((a, b) => Number(a.scriptId) - Number(b.scriptId));
    const running = cells.pop();
    for (const info of cells) admit(info, textOf);
    if (running) admit(running, textOf, newest);
  });
}

/** The newest cell that declares a top-level name. */
export function cellDefining(name: string): string | undefined {
  return [...byName.values()].findLast((script) => script?.declared?.has(name))?.label;
}

/** The cells that have run, oldest first. */
export function cellScripts(): Script[] {
  return [...byName.values()].filter(
    (script) => script !== undefined && !/^node:|[\\/]/.test(script.name),
  ) as Script[];
}

export function labelOfScript(name: string): string {
  return displayPath(byName.get(name)?.label ?? name);
}

export function namelessScripts(): readonly Script[] {
  return nameless;
}

function typedSource(file: string, text: string): CellSource {
  const plain = { name: file, label: file };
  if (!path.isAbsolute(file) || isPackageFile(file)) return plain;
  // A loader may have compiled the file, or the TypeScript beside it, in memory.
  for (const label of [file, file.replace(/\.js$/, ".ts"), file.replace(/\.js$/, ".tsx")]) {
    try {
      const typed = readFileSync(label, "utf8");
      return typed === text ? plain : { name: file, label, typed };
    } catch {
      continue;
    }
  }
  return plain;
}

function admit(info: ScriptInfo, textOf: (info: ScriptInfo) => string, identity?: CellSource): Script {
  return remember(byId, info.scriptId, () => {
    const text = textOf(info);
    const url = toPath(info.url);
    const isNameless = url === NAMELESS || url === "";
    const registered = byName.get(url);
    const script: Script =
      registered && !isNameless && (registered.text === text || text.startsWith(EXCERPT))
        ? registered
        : {
            ...(identity ??
              (isNameless
                ? { name: `${url ? ANONYMOUS : FROM_TEXT}${info.scriptId}.js`, label: namelessLabel }
                : typedSource(url, text))),
            text,
            isModule: info.isModule === true,
            sourceMapUrl: info.sourceMapURL || undefined,
            startLine: info.startLine,
            startColumn: info.startColumn,
          };
    // A function may outlive the edit of its module.
    if (!registered?.sourceMaps) byName.set(script.name, script);
    if (url === NAMELESS) nameless.push(script);
    byHash.set(info.hash, script);
    return script;
  });
}

/** The scripts of packages and of Node, by id. Listing scripts takes tens of milliseconds, so one listing serves for all of these. */
const listed = new Map<string, ScriptInfo>();

function findNewest(matches: (info: ScriptInfo) => boolean): Script | undefined {
  return withScripts((infos, textOf) => {
    for (const info of infos)
      if (info.url.startsWith("node:") || isPackageFile(info.url)) listed.set(info.scriptId, info);
    const [newest] = infos.filter(matches).sort((a, b) => Number(b.scriptId) - Number(a.scriptId));
    return newest && admit(newest, textOf);
  });
}

/** Nothing unless the file is still what V8 compiled. */
function admitFromDisk(info: ScriptInfo | undefined): Script | undefined {
  if (!info || info.url.startsWith("node:")) return undefined;
  try {
    const text = readFileSync(toPath(info.url), "utf8");
    return sha256(text) === info.hash ? admit(info, () => text) : undefined;
  } catch {
    return undefined;
  }
}

export function scriptWithId(scriptId: string): Script | undefined {
  return (
    byId.get(scriptId) ??
    admitFromDisk(listed.get(scriptId)) ??
    findNewest((info) => info.scriptId === scriptId)
  );
}

/** The same script's name, for which its text is not needed. */
export function nameOfScript(scriptId: string): string | undefined {
  const info = listed.get(scriptId);
  return info ? toPath(info.url) : scriptWithId(scriptId)?.name;
}

export const knownScript = (name: string): Script | undefined => byName.get(name);

/** The newest script of that name. */
export function scriptNamed(name: string): Script | undefined {
  return remember(byName, name, () => findNewest((info) => toPath(info.url) === name));
}

/** The script of a stack frame. V8's hash of its text tells apart scripts that share a name. */
export function scriptOfFrame(name: string, hash: string): Script | undefined {
  if (name !== NAMELESS && !path.isAbsolute(name)) return scriptNamed(name);
  const known = remember(byHash, hash, () => findNewest((info) => info.hash === hash));
  return known && (name === NAMELESS || known === byName.get(name)) ? known : scriptNamed(name);
}

const lineStarts = new WeakMap<Script, number[]>();

function startsOf(script: Script): number[] {
  return remember(lineStarts, script, () => [
    0,
    ...Array.from(script.text.matchAll(/\r\n?|[\n\u2028\u2029]/g), (match) => match.index + match[0].length),
  ]);
}

/** A position in the coordinates of stack frames, both parts from 0. */
export interface Position {
  line: number;
  column: number;
}

export function offsetAt(script: Script, { line, column }: Position): number {
  const row = line - script.startLine;
  return (startsOf(script)[row] ?? script.text.length) + column - (row === 0 ? script.startColumn : 0);
}

export function positionAt(script: Script, offset: number): Position {
  const starts = startsOf(script);
  const row = starts.findLastIndex((start) => start <= offset);
  return {
    line: row + script.startLine,
    column: offset - starts[row] + (row === 0 ? script.startColumn : 0),
  };
}
