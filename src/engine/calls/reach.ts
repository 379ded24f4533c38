import { isBuiltin } from "node:module";
import type { Code, ImportRef } from "../../capture";
import {
  type Graph,
  hasTag,
  modulesIn,
  settled,
  sharedIn,
  type UsedCode,
  usedCodeOf,
  withTag,
} from "../../codec";
import { remember } from "../../support/memo";
import { isPackageFile } from "../../support/paths";
import { REACH } from "../../workers";
import type { AppSpec, TaskCall } from "../tasks/task";

const { process: PROCESS, variables: ENVIRONMENT, folder: FOLDER, timeZone: TIME_ZONE } = REACH;
const ENVIRONMENT_PARTS = ENVIRONMENT | FOLDER | TIME_ZONE;
export const EVERYTHING = ENVIRONMENT_PARTS | PROCESS | REACH.packages;
/** What a command can see. It runs in a process group of its own, so a thread can wait for it. */
export const OF_COMMANDS = ENVIRONMENT_PARTS;

/** Node's modules that only compute. */
const SELF_CONTAINED =
  /^(assert|async_hooks|buffer|crypto|events|perf_hooks|querystring|stream|string_decoder|timers|zlib)\b/;
/** What only a process of its own can do, or survive. */
const OF_THE_PROCESS =
  /\b(chdir|umask|dlopen|getBuiltinModule|TZ)\b|\bprocess\.(abort|kill|binding)\b|\brequire\b(?!\()/;
const LOCAL_TIME =
  /\b(Date(?!\.(now|UTC))|Intl)\b|toLocale|[gs]et(FullYear|Month|Date|Day|Hours|Minutes|TimezoneOffset)\b|to(Date|Time)String/;

function ofNodeModule(name: string): number {
  if (/^(child_process|cluster)\b/.test(name)) return ENVIRONMENT_PARTS | PROCESS;
  if (/^(module|sqlite|vm|wasi)\b/.test(name)) return EVERYTHING;
  if (/^(fs|path|url)\b/.test(name)) return FOLDER;
  return SELF_CONTAINED.test(name) ? 0 : ENVIRONMENT | FOLDER;
}

function ofText(text: string): number {
  // A thread of the app's own runs a script that we do not see.
  if (/\bWorker\b/.test(text) && /\bnew\b/.test(text)) return EVERYTHING;
  return (
    (OF_THE_PROCESS.test(text) ? PROCESS | ENVIRONMENT_PARTS : 0) |
    (/\b(process|globalThis|global|fetch|Function)\b/.test(text) ? ENVIRONMENT | FOLDER : 0) |
    (LOCAL_TIME.test(text) ? TIME_ZONE : 0)
  );
}

function ofImport({ source, module, path }: ImportRef): number {
  if (source === "library" && path[0] === "pythonFunction") return OF_COMMANDS;
  if (source === "library") return /^(file|output)?$/.test(path[0] ?? "") ? FOLDER : 0;
  if (source === "global") return ofText(path.join(".") || "globalThis");
  return source === "node" ? ofNodeModule(module) | ofText([module, ...path].join(".")) : EVERYTHING;
}

function ofCode({ script, text, loads, hazards }: Code): number {
  if (isPackageFile(script) || hazards.includes("eval") || hazards.includes("computed import"))
    return EVERYTHING;
  const ofLoad = (name: string): number =>
    isBuiltin(name) ? ofNodeModule(name.replace(/^node:/, "")) : name === "tslab-flow" ? FOLDER : EVERYTHING;
  return loads.reduce((reach, name) => reach | ofLoad(name), ofText(text));
}

const known = new WeakMap<object, number>();

function ofUsedCode({ codes, imports }: UsedCode): number {
  let reach = 0;
  for (const code of codes) reach |= remember(known, code, () => ofCode(code));
  for (const ref of imports) reach |= remember(known, ref, () => ofImport(ref));
  return reach;
}

/** What the code in a snapshot may touch besides its values, as bits of `REACH`. It errs towards more. */
export function reachOf(graph: Graph): number {
  const { named, futures } = graph;
  let reach = known.get(named);
  if (reach === undefined) {
    // The apps that a join app calls may be shell apps.
    reach = ofUsedCode(usedCodeOf(graph)) | (withTag(named, "app").length > 0 ? FOLDER : 0);
    known.set(named, reach);
  }
  for (let at = 0; at < futures.length; at++) {
    const value = settled(futures[at]);
    if (hasTag(value, "shared")) reach |= ofUsedCode(sharedIn(value).packed);
  }
  return reach;
}

/** The `package.json` of each package that a snapshot uses, and of those that they depend on. */
export const packagesOf = (graph: Graph): Set<string> =>
  new Set(modulesIn(usedCodeOf(graph)).flatMap(({ version }) => version.witnesses));

export type CallKind = Pick<TaskCall, "options"> & { spec: Pick<AppSpec, "kind"> };

export function runsCommands(graph: Graph, { spec }: CallKind): boolean {
  const { codes, imports } = usedCodeOf(graph);
  return (
    spec.kind === "shell" ||
    graph.named.some(({ tag }) => tag === "app") ||
    imports.some(({ module }) => module === "child_process") ||
    codes.some(({ loads }) => loads.some((name) => name.endsWith("child_process")))
  );
}

export const seesVariables = (graph: Graph, call: CallKind): boolean =>
  (reachOf(graph) & REACH.variables) !== 0 || runsCommands(graph, call);
