// Records the statements with which the user's code configures packages, as setups of their cells.
import {
  awaitedModule,
  awaitedRef,
  fileRef,
  findPackage,
  foldersBehind,
  forgetModuleStates,
  hasPatchFrom,
  ImportedBinding,
  importedBinding,
  type ImportRef,
  listenForCalls,
  listenForSettings,
  MOST_REPEATS,
  notePackage,
  type Package,
  resolveEither,
  rootOfSpecifier,
  type Setting,
  Site,
} from "../../capture";
import {
  digest,
  encodeWith,
  type Graph,
  isCounter,
  listOf,
  newSharedValue,
  type Node,
  pack,
  packedText,
} from "../../codec";
import { currentScope, frameAt, packagesOf, reachOf, type Setup, usersCode } from "../../engine";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import { messageOf } from "../../support/text";
import { describePlace } from "../../views/model";
import { jobContext, type Repeated } from "../../workers";
import { currentEngine } from "../engine";

type Facts = Pick<Setup, "text" | "where" | "owner" | "module">;

function snapshotOf(text: string, [kind, ref, ...rest]: [Repeated[0], ImportRef, ...unknown[]]): Graph {
  const wording = () => ({ subject: `\`${text}\``, goal: "sent to a worker", remedy: "" });
  const parts = [text, kind, new ImportedBinding(ref), ...rest];
  return encodeWith({ functions: "ship", isSetting: true, wording }, (encoder) => {
    const fields = parts.map((part) => encoder.field(part, undefined, { text: "its value" }));
    return listOf(fields);
  }).graph;
}

function setupOf(graph: Graph, facts: Facts, isPatch: boolean): Setup {
  const shared = newSharedValue(pack(graph.root));
  // The text is only for messages.
  const own = digest(graph.root, {
    partsOf: (node) => (node === graph.root ? (node as Node<"array">).items.slice(1) : undefined),
  });
  const packages = isPatch ? undefined : [...packagesOf(graph)];
  return { ...facts, shared, codeDigest: own, digest: own, reach: reachOf(graph), packages };
}

const REMEDY = "Put it inside setup(() => { … }), and make there what it needs";

/** One that fails every task which may depend on it. */
export function refusedSetting(facts: Facts, ref: ImportRef, why: string): Setup {
  const problem = `The setting \`${facts.text}\` (${facts.where}) ${why}`;
  const isNative = ref.source === "global" || ref.source === "node";
  const own = setupOf(snapshotOf(facts.text!, ["import", ref]), facts, isNative);
  return { ...own, shared: newSharedValue(packedText("[null]")), digest: sha256(problem), problem };
}

function carry(setting: Setting, facts: Facts): Setup {
  const { kind, ref, key, target, isPatch, hasVisibleEffect } = setting;
  const global =
    target === globalThis && typeof key === "string" && !BUILT_IN_GLOBALS.has(key) ? key : undefined;
  // A global may be assigned again by its bare name, which nothing watches.
  const isRead = kind === "set" && (setting.repetition === "in place" || global !== undefined);
  const args = isRead ? [Reflect.get(target, key!)] : setting.args;
  const place = kind === "call" || kind === "construct" ? undefined : JSON.stringify([ref, String(key)]);
  let setup: Setup;
  let isLive = isRead || (setting.holdsArguments && args.some((arg) => arg === Object(arg)));
  try {
    const graph = snapshotOf(facts.text!, [kind, ref, key, ...args]);
    if (graph.futures.length > 0) throw new Error("is a future, which cannot");
    setup = setupOf(graph, facts, isPatch);
    isLive ||= usersCode(graph).length > 0;
  } catch (error) {
    const what = /is (an? .*), which cannot|, (an? [^,]*), which cannot/.exec(messageOf(error));
    const why = `holds ${what?.[1] ?? what?.[2] ?? "a value"}, which cannot be sent to a worker.\n${REMEDY}.`;
    setup = refusedSetting(
      facts,
      ref,
      hasVisibleEffect ? why : `${why} If it sets nothing, keep its result in a variable.`,
    );
    // Only code that reads such a property depends on it.
    if (kind === "set" && hasVisibleEffect) {
      const trap = setupOf(snapshotOf(facts.text!, ["refusal", ref, key, setup.problem]), facts, isPatch);
      setup = { ...trap, problem: setup.problem, isTrap: true };
    }
    isLive = false;
  }
  return {
    ...setup,
    global,
    hasEffect: hasVisibleEffect,
    place,
    watch: setting.watch,
    renew: isLive ? carry.bind(undefined, isRead ? { ...setting, args: [] } : setting, facts) : undefined,
  };
}

const BUILT_IN_GLOBALS = new Set(Object.getOwnPropertyNames(globalThis));

/** The local module whose top level is running. Its settings last until it is edited. */
let loading: string | undefined;

export function whileLoading<T>(file: string, work: () => T): T {
  const outer = loading;
  loading = file;
  try {
    return work();
  } finally {
    loading = outer;
  }
}

export function factsHere(text: string, site: Site | string): Facts {
  const place = typeof site === "string" ? undefined : site.locate();
  const where = place ? describePlace(frameAt(place)) : typeof site === "string" ? site : "a cell";
  return { text, where, owner: currentScope().owner, module: loading };
}

export function addSetting(setup: Setup): () => void {
  const { environments } = currentEngine();
  environments.add(setup);
  return () => environments.remove((each) => each.shared === setup.shared, false);
}

function whyRefused({ repetition, isUnknown, hasOutput }: Setting): string | undefined {
  if (repetition === "too often")
    return `is made more than ${MOST_REPEATS} times.\n${REMEDY}, or make it inside the app.`;
  if (isUnknown) return "cannot be followed in a script.\nPut it inside setup(() => { … }).";
  if (hasOutput)
    return "also writes, sends or starts something, which each worker would do again.\nIf they may, put it inside setup(() => { … }). If it sets nothing that apps need, call it in an app.";
}

function recordSetting(setting: Setting, site: Site | string): (() => void) | void {
  const facts = factsHere(setting.form.text, site);
  if (
    setting.holdsArguments &&
    setting.ref.source !== "global" &&
    setting.args.some((arg) => typeof arg === "object")
  )
    forgetModuleStates();
  const why = whyRefused(setting);
  if (why) return addSetting(refusedSetting(facts, setting.ref, why));
  const [setup, last] = [carry(setting, facts), currentEngine().environments.setups.at(-1)];
  if (setting.hasVisibleEffect || last?.digest !== setup.digest || last.owner !== facts.owner)
    return addSetting(setup);
}

/** Has the objects of the package that a specifier names be known as such. */
export function notePackageOf<T>(specifier: string, importer: string, loaded: T): T {
  const key = `${importer}\0${specifier}`;
  const found =
    rootOfSpecifier(specifier) === "package" &&
    remember(packages, key, () => findPackage(specifier, importer));
  if (found && found.isInstalled) notePackage(found.dir);
  return loaded;
}

const packages = new Map<string, Package | undefined>();

/** Records a module that is loaded only for its effect: by `load` or, out of our sight, by an `import` or a `require`. */
export function importForEffect(
  specifier: string,
  importer: string,
  where: string,
  load: (() => unknown) | "import" | "require",
): unknown {
  const loaded = notePackageOf(specifier, importer, typeof load === "function" ? load() : undefined);
  const found = findPackage(specifier, importer);
  if (!found?.isInstalled) return loaded;
  const file = resolveEither(specifier, importer);
  const refTo = awaitedModule(file) ? awaitedRef : fileRef;
  const ref = load === "import" ? importedBinding({ specifier }, importer)! : refTo(file);
  const text = `import "${specifier}"`;
  addSetting({
    ...setupOf(
      snapshotOf(text, ["import", ref]),
      factsHere(text, where),
      hasPatchFrom(foldersBehind(found.dir)),
    ),
    place: text,
  });
  return loaded;
}

/** Set while the function of a `setup` runs, which is repeated whole. */
export const settingsInside = new WeakMap<object, Setting[]>();

let siteOfStatement: (() => string) | undefined;

/** For statements that are not on the stack when they are judged. */
export function statementAt<T>(where: () => string, work: () => T): T {
  siteOfStatement = where;
  try {
    return work();
  } finally {
    siteOfStatement = undefined;
  }
}

/** How often the kernel has taken a value from a package's counter. */
let counted = 0;
export const timesCounted = (): number => counted;

export function recordSettings(): void {
  listenForCalls((fn) => void (counted += Number(isCounter(fn))));
  listenForSettings(() => {
    const job = jobContext.getStore();
    if (job && settingsInside.has(job)) return (setting) => void settingsInside.get(job)!.push(setting);
    // A resource is made again on each worker, with its settings.
    if (job?.isOfResource) return undefined;
    const [where, site] = [siteOfStatement, new Site(new Error())];
    return (setting) => recordSetting(setting, where?.() ?? site);
  });
}
