// Warns of what a call may depend on, and does not carry.
import type { Code } from "../capture/code";
import { isUserGlobal } from "../capture/globals";
import { currentPatches, watchBuiltIns } from "../capture/patches";
import type { Statement } from "../capture/statements";
import { codeOf, type Graph, importOf } from "../codec/graph";
import { DOUBT_REMEDY } from "../codec/visit";
import type { Engine } from "../engine/engine";
import { describePlace } from "../model/traceback";
import { warnOnce } from "../support/log";
import { remember } from "../support/memo";
import type { KernelWorld, Owner, TaskCall } from "../tasks/task";
import { frameAt } from "../traceback/frames";
import { REACH } from "../worker/world";
import { Leaks } from "./leaks";
import { isIn, ModuleChanges, quote, surveyFor } from "./module-changes";
import { reachOf } from "./reach";
import { usersCode } from "./texts";

function warn(call: TaskCall, what: string, statement: Statement | undefined): void {
  const subject = statement ? `${quote(statement)} changes ${what}` : `${what} has been changed`;
  warnOnce(
    `${subject} only in the kernel. Workers and the cache do not know of it, so "${call.spec.name}" may give another answer ` +
      "than a direct call. Put the statement inside setup(() => { … }).",
    `outside setup ${statement ? quote(statement) : subject}`,
  );
}

/** Returns false if a statement that matters lies ahead of the call. */
function warnOfSettings(call: TaskCall, changes: ModuleChanges): boolean {
  const due = changes.ofKernel;
  for (const statement of due.filter((each) => !changes.isAhead(each)))
    warn(call, `the module ${statement.specifier}`, statement);
  return !due.some((each) => changes.isAhead(each));
}

function warnOfCounters({ spec, executors }: TaskCall, changes: ModuleChanges): void {
  if (spec.kind === "join" || executors?.every(({ isInline }) => isInline)) return;
  for (const statement of changes.counts)
    warnOnce(
      `${quote(statement)} in "${spec.name}" takes the next value of a counter in the module ${statement.specifier}. Each worker ` +
        "counts for itself, so tasks may get the same value. Make the values in the cell, and pass them as arguments.",
      `counter ${quote(statement)}`,
    );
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
    const assignments = surveyFor(own, call.site?.locate()?.script).statements.filter(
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

interface Check {
  owner: Owner;
  world: KernelWorld;
  parts: number;
  leaks: TaskCall["leaks"];
  /** If a statement may lie ahead, the check holds only for calls from these places. */
  places: Set<string> | undefined;
  holds(): boolean;
}

/** When each function was last checked, and a test of whether that still holds. */
const checked = new WeakMap<object, Check>();
const leaksOfEngines = new WeakMap<Engine, Leaks>();

/** Warns of what was changed outside `setup`, if a call may depend on it, and notes in the call what other apps may have left. */
export function checkState(engine: Engine, call: TaskCall, graph: Graph): void {
  if (graph.doubts) warnOfDoubts(call, graph.doubts);
  let last = checked.get(identityOf(call));
  const isValid =
    last?.owner === call.scope.owner &&
    last.world.setupList === call.world.setupList &&
    last.parts === graph.named.length &&
    last.holds();
  if (!last || !isValid || last.places?.has(placeOf(call)) === false) {
    const earlier = isValid ? last!.places : undefined;
    checked.set(identityOf(call), (last = check(engine, call, graph)));
    for (const place of earlier ?? []) last.places?.add(place);
  }
  if (last.leaks) call.leaks = last.leaks;
}

function placeOf({ site }: TaskCall): string {
  const place = site?.locate();
  return `${place?.script.name} ${place?.line} ${place?.column}`;
}

function check(engine: Engine, call: TaskCall, graph: Graph): Check {
  const own = graph.named.filter(({ tag }) => tag === "function").map(codeOf);
  const ofSetups = call.world.setupList.flatMap(({ shared }) => shared.packed.codes);
  const code = usersCode(graph).join("\n");
  const words = new Set(code.match(/[\w$]+/g));
  const hasModules =
    graph.named.some((node) => node.tag === "import" && !/^(library|global)$/.test(importOf(node).source)) ||
    own.some(({ loads }) => loads.length > 0);
  const changes = hasModules ? new ModuleChanges(graph, own, ofSetups, call.site?.locate()) : undefined;
  const isComplete = !changes || (warnOfSettings(call, changes) && !changes.isProvisional);
  const all = remember(leaksOfEngines, engine, () => new Leaks());
  const leaks = changes && call.spec.kind !== "join" ? all.meet(call.spec.name, changes) : undefined;
  if (changes) warnOfCounters(call, changes);
  warnOfPatches(call, graph, own, words);
  warnOfGlobals(call, code, ofSetups);
  const [{ count }, areBuiltInsSame] = [all, watchBuiltIns(words)];
  return {
    owner: call.scope.owner,
    world: call.world,
    parts: graph.named.length,
    leaks,
    places: isComplete ? undefined : new Set([placeOf(call)]),
    holds: () => all.count === count && areBuiltInsSame(),
  };
}
