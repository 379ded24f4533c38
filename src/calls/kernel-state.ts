import { createRequire, isBuiltin } from "node:module";
import path from "node:path";
import type { Code } from "../capture/code";
import { parseScript } from "../capture/declarations";
import { isUserGlobal } from "../capture/globals";
import { importerOf } from "../capture/imports";
import { findPackage } from "../capture/packages";
import { currentPatches, watchBuiltIns } from "../capture/patches";
import { cellScripts, offsetAt, positionAt, type Script, scriptNamed } from "../capture/scripts";
import type { Place } from "../capture/site";
import { type Statement, type Survey, surveyScript } from "../capture/statements";
import { nodesAround } from "../capture/syntax";
import { codeOf, type Graph, importOf } from "../codec/graph";
import { DOUBT_REMEDY } from "../codec/visit";
import { shorten } from "../model/format";
import { describePlace } from "../model/traceback";
import { warnOnce } from "../support/log";
import { remember } from "../support/memo";
import { isLibraryFile, isPackageFile } from "../support/places";
import type { KernelWorld, Owner, TaskCall } from "../tasks/task";
import { frameAt } from "../traceback/frames";
import { REACH } from "../worker/world";
import { packagesOf, reachOf } from "./reach";
import { usersCode } from "./texts";

const surveys = new WeakMap<Script, Survey>();
const loadedBy = new WeakMap<Script, Script[]>();

function localModulesOf(script: Script, { specifiers }: Survey): Script[] {
  return [...specifiers]
    .filter((specifier) => specifier.startsWith("."))
    .flatMap((specifier) => {
      try {
        const file = createRequire(importerOf(script.name)).resolve(specifier);
        return (isPackageFile(file) || isLibraryFile(file) ? undefined : scriptNamed(file)) ?? [];
      } catch {
        return [];
      }
    });
}

/** The statements of all cells and of the scripts of this call, in the order that they were written, and the functions that have been run. */
function surveyAll(codes: Code[], site: Script | undefined): Pick<Survey, "statements" | "called"> {
  const cells = cellScripts();
  const files = codes.filter(({ script }) => !isPackageFile(script)).map(({ script }) => scriptNamed(script));
  const names: Survey["exported"] = new Map();
  const scripts = new Set([...cells, ...files, site].filter((script) => script !== undefined));
  const all: Survey[] = [];
  for (const script of scripts) {
    const isCell = cells.includes(script);
    const survey = remember(surveys, script, () => surveyScript(script, isCell, names));
    if (isCell) survey.exported.forEach((route, name) => names.set(name, route));
    for (const loaded of remember(loadedBy, script, () => localModulesOf(script, survey)))
      scripts.add(loaded);
    all.push(survey);
  }
  return {
    statements: all.flatMap(({ statements }) => statements),
    called: new Set(all.flatMap(({ called }) => [...called])),
  };
}

function isIn(codes: Code[], { script, offset }: Statement): boolean {
  return codes.some(
    (code) =>
      code.script === script.name &&
      offset >= offsetAt(script, code) &&
      offset < offsetAt(script, code) + code.text.length,
  );
}

export function quote({ script, offset }: Statement): string {
  const frame = frameAt({ script, functionName: "", ...positionAt(script, offset) });
  const { lines, firstLine, column } = frame.excerpt!;
  const line = lines[frame.line - firstLine];
  const start = line.slice(0, column - 1).replace(/\(+$/, "").length;
  let [end, depth] = [start, 0];
  for (; end < line.length && (depth > 0 || !";)}".includes(line[end])); end++)
    depth += Number("([{".includes(line[end])) - Number(")]}".includes(line[end]));
  return `\`${shorten(line.slice(start, end).trim(), 80)}\` (${describePlace(frame)})`;
}

/** A call in a function may be made at any later point of its script. */
function isAtTop(place: Place): boolean {
  const program = parseScript(place.script)?.program;
  const around = program ? nodesAround(program, offsetAt(place.script, place)) : [];
  return !around.some(({ type, start }) => type.includes("Function") && start > 1);
}

function warn(call: TaskCall, what: string, statement: Statement | undefined): void {
  const subject = statement ? `${quote(statement)} changes ${what}` : `${what} has been changed`;
  warnOnce(
    `${subject} only in the kernel. Workers and the cache do not know of it, so "${call.spec.name}" may give another answer ` +
      "than a direct call. Put the statement inside setup(() => { … }).",
    `outside setup ${subject}`,
  );
}

/** Whether a statement changes a module that a snapshot uses. */
function testOfUse(graph: Graph): (statement: Statement) => boolean {
  const packages = packagesOf(graph);
  const nodeModules = graph.named.filter(({ tag }) => tag === "import").map((node) => importOf(node).module);
  return ({ specifier, script, path: route, isAdditive }) => {
    if (!specifier) return false;
    if (isBuiltin(specifier))
      return (
        !isAdditive &&
        route[0] !== "env" &&
        !/^[a-z]+Sync$/.test(route.at(-1) ?? "") &&
        nodeModules.includes(specifier.replace(/^node:/, ""))
      );
    const found = findPackage(specifier, importerOf(script.name));
    return found?.isInstalled === true && packages.has(path.join(found.dir, "package.json"));
  };
}

/** The statements outside `setup` that may have changed a module which a snapshot uses. */
export function changesToModules(graph: Graph): Statement[] {
  const { statements, called } = surveyAll([], undefined);
  const isUsed = testOfUse(graph);
  return statements.filter((each) => (each.inside === undefined || called.has(each.inside)) && isUsed(each));
}

/** Returns false if a statement that matters lies ahead of the call in its own script. */
function warnOfSettings(call: TaskCall, graph: Graph, own: Code[], ofSetups: Code[]): boolean {
  const place = call.site?.locate();
  const { statements, called } = surveyAll(own, place?.script);
  const isUsed = testOfUse(graph);
  const target = ({ specifier, path: route }: Statement): string => [specifier, ...route].join(".");
  const isDoneThereToo = (statement: Statement, position: number): boolean =>
    statements.some((other, at) => {
      if (target(other) !== target(statement) || !isIn([...own, ...ofSetups], other)) return false;
      return (
        other.given === statement.given || (!statement.isAdditive && (at > position || isIn(own, other)))
      );
    });
  const due = statements.filter(
    (each, position) =>
      (each.inside === undefined || called.has(each.inside)) &&
      isUsed(each) &&
      !isDoneThereToo(each, position),
  );
  const isAhead = ({ script, offset, inside }: Statement): boolean =>
    inside === undefined && script === place?.script && isAtTop(place) && offsetAt(script, place) < offset;
  for (const statement of due.filter((each) => !isAhead(each)))
    warn(call, `the module ${statement.specifier}`, statement);
  return !due.some(isAhead);
}

function warnOfPatches(call: TaskCall, graph: Graph, own: Code[], words: Set<string>): void {
  const usesPackages = (reachOf(graph) & REACH.packages) !== 0;
  for (const { name, key, value, isReplacement } of currentPatches()) {
    const isImplied =
      key === "toJSON"
        ? words.has("stringify") || usesPackages
        : /^(toString|valueOf)$/.test(key) || (isReplacement && usesPackages);
    if (!(words.has(key) || isImplied) || call.world.setupList.some(({ patches }) => patches.includes(value)))
      continue;
    const assignments = surveyAll(own, call.site?.locate()?.script).statements.filter(
      (each) => !each.specifier && each.path.join(".").replace(/^global(This)?\./, "") === name,
    );
    // An app that makes the patch for itself does not depend on the kernel's.
    if (!assignments.some((each) => isIn(own, each))) warn(call, `the built-in ${name}`, assignments.at(-1));
  }
}

function warnOfGlobals(call: TaskCall, code: string, ofSetups: Code[]): void {
  for (const [, name] of code.matchAll(/\bglobal(?:This)?\.([\w$]+)/g)) {
    const assignment = new RegExp(`\\.${name.replaceAll("$", "\\$")}\\s*(\\?\\?|\\|\\|)?=(?!=)`);
    if (
      isUserGlobal(name) &&
      ![code, ...ofSetups.map(({ text }) => text)].some((text) => assignment.test(text))
    )
      warn(call, `globalThis.${name}`, undefined);
  }
}

function warnOfDoubts({ site, spec }: TaskCall, doubts: Set<string>): void {
  const place = site?.locate();
  const where = place ? ` (${describePlace(frameAt(place))})` : "";
  for (const why of doubts)
    warnOnce(
      `the call of "${spec.name}"${where} ${why}. So it may give another answer than a direct call. ${DOUBT_REMEDY}`,
      `doubt ${spec.name} ${why}`,
    );
}

/** The library's own steps all have one function, and are given the user's. */
const identityOf = ({ spec }: TaskCall): object => (spec.isInternal ? spec : spec.fn);

/** When each function was last checked, and a test of whether that still holds. */
const checked = new WeakMap<object, { owner: Owner; world: KernelWorld; parts: number; holds(): boolean }>();

/** Warns of what was changed in the kernel outside `setup`, if a call may depend on it. */
export function warnOfKernelState(call: TaskCall, graph: Graph): void {
  if (graph.doubts) warnOfDoubts(call, graph.doubts);
  const last = checked.get(identityOf(call));
  if (
    last?.owner === call.scope.owner &&
    last.world.setupList === call.world.setupList &&
    last.parts === graph.named.length &&
    last.holds()
  )
    return;
  const own = graph.named.filter(({ tag }) => tag === "function").map(codeOf);
  const ofSetups = call.world.setupList.flatMap(({ shared }) => shared.packed.codes);
  const code = usersCode(graph).join("\n");
  const words = new Set(code.match(/[\w$]+/g));
  const hasModules =
    graph.named.some((node) => node.tag === "import" && !/^(library|global)$/.test(importOf(node).source)) ||
    own.some(({ loads }) => loads.length > 0);
  const isComplete = !hasModules || warnOfSettings(call, graph, own, ofSetups);
  warnOfPatches(call, graph, own, words);
  warnOfGlobals(call, code, ofSetups);
  const holds = isComplete ? watchBuiltIns(words) : () => false;
  checked.set(identityOf(call), {
    owner: call.scope.owner,
    world: call.world,
    parts: graph.named.length,
    holds,
  });
}
