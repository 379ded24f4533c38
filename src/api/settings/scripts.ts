// Finds the settings of scripts, and of other code that we have not compiled.
import { createRequire } from "node:module";
import vm from "node:vm";
import {
  actOn,
  analyseScopes,
  type AnyNode,
  beginReading,
  Breakpoints,
  endsItsStatement,
  firstOf,
  importedBinding,
  importerOf,
  importsForEffect,
  isCompiled,
  listenForEscapes,
  namelessScripts,
  offsetAt,
  parseScript,
  passesPackageOn,
  positionAt,
  resolveEither,
  rootsIn,
  type Script,
  type SettingStatement,
  specifierOf,
  specifierOfVariable,
  specifiersIn,
  statementsIn,
  toPath,
  usesPackages,
} from "../../capture";
import { beforeSetupsAreUsed } from "../../engine";
import { stackOf } from "../../support/callers";
import { displayPath, isLibraryFile, isPackageFile } from "../../support/paths";
import { addSetting, factsHere, importForEffect, notePackageOf, refusedSetting, statementAt } from "./record";

/** A larger script is a bundle, whose packages cannot be told from the user's code. */
const LARGEST_WATCHED = 1e6;

const isInFunction = (ancestors: AnyNode[]): boolean =>
  ancestors.some(({ type, start }) => type.includes("Function") && start > 1);

const placeOf = (script: Script, { start }: AnyNode): string =>
  script.startLine < 0 || script.name !== script.label
    ? script.label
    : `${displayPath(script.name)}:${positionAt(script, start).line + 1}`;

/** The ES modules that have been parsed. */
const modulesRun = new Set<string>();

/** Imports for effect, until they have been made. */
let awaited: (() => boolean)[] = [];

beforeSetupsAreUsed(() => {
  const some = awaited;
  if (some.length > 0) awaited = ((awaited = []), some.filter((record) => !record()));
});

/** The statements of a script that may be settings. Its imports are noted. */
function survey(script: Script) {
  const program = parseScript(script)?.program;
  if (!program) return undefined;
  const [scopes, importer] = [analyseScopes(program), importerOf(script.name)];
  for (const specifier of specifiersIn(program)) notePackageOf(specifier, importer, undefined);
  for (const [specifier, node] of importsForEffect(program)) {
    const how = node.type.startsWith("Import") ? "import" : "require";
    const isMade = node.type === "ImportDeclaration" ? () => true : watchLoad(specifier, importer);
    const record = (): unknown => importForEffect(specifier, importer, placeOf(script, node), how);
    awaited.push(() => isMade() && (record(), true));
  }
  const roots = rootsIn(scopes, (name) => (name === "exports" ? "other" : "global"));
  hasEscaped ||= passesPackageOn(program, roots);
  return { statements: statementsIn(program, roots), scopes };
}

/** Says later whether a module has been loaded. One that cannot be found never is. */
function watchLoad(specifier: string, importer: string): () => boolean {
  const files = new Set<string>();
  for (const resolve of [
    () => createRequire(importer).resolve(specifier),
    () => resolveEither(specifier, importer),
  ])
    try {
      files.add(resolve());
    } catch {
      // It may be only for `import`, or only for `require`.
    }
  return () => [...files].some((file) => require.cache[file]?.loaded === true || modulesRun.has(file));
}

/** What ran before the library was loaded was not seen. A patch of a built-in can still be read, and the rest is refused. */
function settleUnseen(
  script: Script,
  { statements, scopes }: NonNullable<ReturnType<typeof survey>>,
  end: number,
): void {
  for (const statement of statements) {
    const { node, target, use, root, key, ancestors, text } = statement;
    if (node.end > end || use === "kept" || isInFunction(ancestors)) continue;
    const [first, where] = [firstOf(target), placeOf(script, node)];
    const source = script.text.slice(target.start, target.end);
    if (root === "global" && use === "assignment" && key && /^[\w$.]+$/.test(source)) {
      const found = actOn(vm.runInThisContext(`try { ${source} } catch {}`), statement);
      if (found)
        statementAt(
          () => where,
          () => beginReading(found, statement)(),
        );
    }
    const variable = scopes.scopes
      .flatMap(({ references }) => references)
      .find(({ identifier }) => (identifier as unknown) === first)?.resolved;
    const specifier =
      root === "package" ? (specifierOf(first) ?? (variable && specifierOfVariable(variable))) : undefined;
    const ref = specifier && importedBinding({ specifier }, script.name);
    const why =
      "was made before tslab-flow was loaded, and so was not seen.\nImport tslab-flow first, or put the statement inside setup(() => { … }).";
    if (ref) addSetting(refusedSetting(factsHere(text, where), ref, why));
  }
}

/** For a plain tslab kernel, once the cell that imports the library has ended. */
export function settleEarlierCells(): void {
  for (const script of namelessScripts()) {
    const found = survey(script);
    if (found) settleUnseen(script, found, Infinity);
  }
}

/** How far each script had got when the library was loaded. */
function progressOf(scripts: Map<string, Script>): (script: Script) => number {
  const frames = stackOf(progressOf, 200);
  const [entered, ended] = [new Set<string>(), new Set<string>()];
  // ES modules run after what they import, in the order of their imports.
  const meetsLibrary = (file: string): boolean => {
    const script = scripts.get(file);
    if (!script?.isModule || entered.has(file)) return isLibraryFile(file);
    entered.add(file);
    const imports =
      parseScript(script)?.program.body.flatMap((node) =>
        "source" in node && node.source ? String(node.source.value) : [],
      ) ?? [];
    const meets = imports.some(
      (specifier) =>
        specifier === "tslab-flow" ||
        (specifier.startsWith(".") && meetsLibrary(resolveEither(specifier, file))),
    );
    return meets || (ended.add(file), false);
  };
  const [main] = scripts.keys();
  if (main) meetsLibrary(main);
  return (script) => {
    const frame = frames.findLast((each) => toPath(each.getScriptNameOrSourceURL() ?? "") === script.name);
    if (frame)
      return offsetAt(script, { line: frame.getLineNumber()! - 1, column: frame.getColumnNumber()! });
    // One that has not ended is waiting for its `import()` of the library.
    const at = script.text.search(/["']tslab-flow["']/);
    return ended.has(script.name) && at >= 0
      ? at
      : ended.has(script.name) || require.cache[script.name]?.loaded
        ? Infinity
        : 0;
  };
}

let breakpoints: Breakpoints | undefined;
/** A breakpoint keeps its function slow, so those on the user's own names wait until these could hold something of a package's. */
let waiting: { isDue(): boolean; add(): void }[] = [];
let hasEscaped = false;

function addDue(): void {
  if (usesPackages()) waiting = waiting.filter(({ isDue, add }) => !isDue() || add());
}

const isLoop = ({ type }: AnyNode): boolean => /^(For|While|DoWhile)/.test(type);

function watch(script: Script, scriptId: string, statements: SettingStatement[]): void {
  for (const statement of statements) {
    // The debugger's step would take in what follows the call.
    if (statement.isBare && !endsItsStatement(statement)) continue;
    const add = (): void =>
      breakpoints!.add(script, scriptId, statement, () => placeOf(script, statement.node));
    const isRare = statement.use !== "kept" && !statement.ancestors.some(isLoop);
    if (statement.root === "other") waiting.push({ isDue: () => isRare || hasEscaped, add });
    else add();
  }
  addDue();
}

/** From now on. For a script's process, `includesEarlier` takes in what has been loaded. */
export function watchUncompiled(includesEarlier: boolean): void {
  if (breakpoints) return;
  let earlier: [Script, string][] | undefined = [];
  const take = (script: Script, scriptId: string, end = 0): void => {
    const found = survey(script);
    if (found && end > 0) settleUnseen(script, found, end);
    if (found) watch(script, scriptId, found.statements);
  };
  breakpoints = new Breakpoints(statementAt);
  listenForEscapes(() => ((hasEscaped = true), addDue()));
  breakpoints.start(({ url, scriptId, isModule = false, startLine, startColumn, length = 0 }, textOf) => {
    if (isModule) modulesRun.add(toPath(url));
    if (!/^(file:|\/|\[(eval|stdin)\]$)/.test(url) || isPackageFile(url) || length > LARGEST_WATCHED) return;
    const name = toPath(url);
    if (isLibraryFile(name) || isCompiled(name) || (earlier && !includesEarlier)) return;
    const script = { name, label: name, text: textOf(), isModule, startLine, startColumn };
    // A function that has been made again has the name of its file.
    if (script.text.startsWith("(function($tools)")) return;
    if (earlier) earlier.push([script, scriptId]);
    else take(script, scriptId);
  });
  const loaded = earlier.sort(([, a], [, b]) => Number(a) - Number(b));
  earlier = undefined;
  const progress = progressOf(new Map(loaded.map(([script]) => [script.name, script])));
  for (const [script, scriptId] of loaded) take(script, scriptId, progress(script));
}
