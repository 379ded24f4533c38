import { isBuiltin } from "node:module";
import type { Code } from "../../capture/closures/code";
import type { ImportRef } from "../../capture/modules/imports";
import { watchImport, watchLoads } from "../../capture/modules/versions";
import { codeOf, type Graph, importOf, isNode, type Node, settled, type SharedValue } from "../../codec/graph";
import { remember } from "../../support/memo";
import { isPackageFile } from "../../support/places";
import { REACH } from "../../workers/protocol/world";

const { process: PROCESS, environment: ENVIRONMENT, folder: FOLDER, timeZone: TIME_ZONE } = REACH;
const SURROUNDINGS = ENVIRONMENT | FOLDER | TIME_ZONE;
export const EVERYTHING = SURROUNDINGS | PROCESS | REACH.packages;
/** What a command can see. It runs in a process group of its own, so a thread can wait for it. */
export const OF_COMMANDS = SURROUNDINGS;

/** Node's modules that only compute. */
const SELF_CONTAINED =
  /^(assert|async_hooks|buffer|crypto|events|perf_hooks|querystring|stream|string_decoder|timers|zlib)\b/;
/** What only a process of its own can do, or survive. */
const OF_THE_PROCESS =
  /\b(chdir|umask|dlopen|getBuiltinModule|TZ)\b|\bprocess\.(abort|kill|binding)\b|\brequire\b(?!\()/;
const LOCAL_TIME =
  /\b(Date(?!\.(now|UTC))|Intl)\b|toLocale|[gs]et(FullYear|Month|Date|Day|Hours|Minutes|TimezoneOffset)\b|to(Date|Time)String/;

function ofNodeModule(name: string): number {
  if (/^(child_process|cluster)\b/.test(name)) return SURROUNDINGS | PROCESS;
  if (/^(module|sqlite|vm|wasi)\b/.test(name)) return EVERYTHING;
  if (/^(fs|path|url)\b/.test(name)) return FOLDER;
  return SELF_CONTAINED.test(name) ? 0 : ENVIRONMENT | FOLDER;
}

function ofText(text: string): number {
  // A thread of the app's own runs a script that we do not see.
  if (/\bWorker\b/.test(text) && /\bnew\b/.test(text)) return EVERYTHING;
  return (
    (OF_THE_PROCESS.test(text) ? PROCESS | SURROUNDINGS : 0) |
    (/\b(process|globalThis|global|fetch|Function)\b/.test(text) ? ENVIRONMENT | FOLDER : 0) |
    (LOCAL_TIME.test(text) ? TIME_ZONE : 0)
  );
}

function ofImport({ source, module, path }: ImportRef): number {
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

function ofParts(codes: Code[], imports: ImportRef[]): number {
  let reach = 0;
  for (const code of codes) reach |= remember(known, code, () => ofCode(code));
  for (const ref of imports) reach |= remember(known, ref, () => ofImport(ref));
  return reach;
}

function ofNamed(named: Node[]): number {
  const withTag = (wanted: string): Node[] => named.filter(({ tag }) => tag === wanted);
  // The apps that a join app calls may be shell apps.
  return (
    ofParts(withTag("function").map(codeOf), withTag("import").map(importOf)) |
    (withTag("app").length > 0 ? FOLDER : 0)
  );
}

/** What the code in a snapshot may touch besides its values, as bits of `REACH`. It errs towards more. */
export function reachOf({ named, futures }: Graph): number {
  let reach = known.get(named);
  if (reach === undefined) known.set(named, (reach = ofNamed(named)));
  for (let at = 0; at < futures.length; at++) {
    const value = settled(futures[at]);
    const packed =
      isNode(value) && value.tag === "shared" ? (value.payload as SharedValue).packed : undefined;
    if (packed) reach |= ofParts(packed.codes, packed.imports);
  }
  return reach;
}

/** The `package.json` of each package that a snapshot uses, and of those that they depend on. */
export function packagesOf({ named }: Graph): Set<string> {
  const modules = named.flatMap((node) =>
    node.tag === "function"
      ? watchLoads(codeOf(node))
      : node.tag === "import"
        ? (watchImport(importOf(node)) ?? [])
        : [],
  );
  return new Set(modules.flatMap(({ version }) => version.witnesses));
}
