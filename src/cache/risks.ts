import { types } from "node:util";
import type { Hazard } from "../capture/code";
import { hazardOfName } from "../capture/hazards";
import { loadImport } from "../capture/imports";
import { holdingsOf } from "../capture/reached";
import { purposeOfTable } from "../capture/tables";
import { reachable } from "../codec/digest";
import { partsOfCall } from "../codec/encode";
import { codeOf, type Field, type Graph, importOf, isNode, type Node, type Packed } from "../codec/graph";
import { modulesOf } from "../codec/held";
import { unpack } from "../codec/pack";
import { HARMLESS } from "../files/variables";
import { warnOnce } from "../support/log";
import { isPackageFile } from "../support/places";
import { hazardsOfFunction } from "./chance";

const RISKS: Partial<Record<Hazard, string>> = {
  random: "uses random numbers, so every equal call gets the first one's draw (pass a seed as an argument)",
  clock: "reads the clock, so later calls get the time of the first (pass the time as an argument)",
  "computed import":
    "imports a module by a computed name, so an edit to it goes unnoticed (write the name out)",
  eval: "uses eval, so a change to what that code reaches goes unnoticed",
};

function hazardsOf(node: Node): (Hazard | undefined)[] {
  if (node.tag === "import") {
    const { source, module, path } = importOf(node);
    return source === "node" || source === "global"
      ? [hazardOfName([module, ...path].filter(Boolean).join("."))]
      : [];
  }
  if (node.tag !== "function") return [];
  const { script } = codeOf(node);
  return isPackageFile(script) || script.startsWith("node:") ? [] : hazardsOfFunction(node);
}

export const hazardsIn = (call: Graph): Set<Hazard | undefined> =>
  new Set([...reachable([partsOfCall(call).fn])].flatMap(hazardsOf));

export const readsFiles = (call: Graph): boolean => hazardsIn(call).has("files");

const isOfPackage = (field: Field): boolean => {
  const owner = isNode(field) && field.tag === "object" ? field.fields[0] : undefined;
  return isNode(owner) && /^(import|function|inherits)$/.test(owner.tag);
};

/** Whether an object has an entry with an object for its key beside a number, or a list of objects under a number. */
function looksHashed(node: Node): boolean {
  if (node.tag !== "object" && node.tag !== "map") return false;
  const { fields } = node;
  const hasNumber = isOfPackage(node) && fields.some(Number.isInteger);
  return fields.some((list, at) => {
    if (at < 3 || !isNode(list) || list.tag !== "array") return false;
    const items = list.fields.slice(2);
    if (!isNode(items[0])) return false;
    const key = fields[at - 1];
    return (
      (!isNode(key) && /^-?\d+$/.test(String(key))) ||
      (hasNumber && items.length === 2 && !items.every(isOfPackage))
    );
  });
}

/** Whether a result that was stored without the entries of packages' tables may be laid out by numbers from one. */
export function mayHoldLostHashes(result: Omit<Packed, "identities" | "shared">): boolean {
  const refs = result.imports.filter(({ source }) => source === "file");
  if (refs.length + result.codes.length === 0) return false;
  const { root, named } = unpack({ ...result, identities: [], shared: [] });
  if (![...reachable([root])].some(looksHashed)) return false;
  try {
    refs.forEach(loadImport);
  } catch {
    return true;
  }
  return [...holdingsOf(modulesOf(named))].some(({ tables }) =>
    [...tables].some(
      ([table, { file, name }]) =>
        types.isWeakMap(table) && /^(hash|id)$/.test(purposeOfTable(file, name, "primitive")),
    ),
  );
}

/** The environment variables that some code reads. A command's are those that are set. */
export function variablesIn(call: Graph, code: string, isShell: boolean): string[] {
  const reads =
    hazardsIn(call).has("environment") || /\bprocess\b[^]*\benv\b|\benv\b[^]*\bprocess\b/.test(code);
  const matches = (pattern: RegExp): string[] => Array.from(code.matchAll(pattern), (match) => match[1]);
  const own = reads
    ? [
        ...matches(/\benv(?:\??\.|\[["'`])([A-Za-z_]\w*)\b(?!["'`]?\]?\s*=[^=])/g),
        ...matches(/\{([^{}]*)\}\s*=\s*[\w.]*\benv\b/g).flatMap((list) =>
          list.split(",").map((entry) => /\w+/.exec(entry)?.[0] ?? "…"),
        ),
        ...matches(/\benv\[([^"'`])/g).map(() => "…"),
      ]
    : [];
  // The object may have come under another name, or as an argument.
  const imports = call.named.filter(({ tag }) => tag === "import").map(importOf);
  const isHeld =
    own.length === 0 && imports.some(({ module, path }) => /process\.env$/.test([module, ...path].join(".")));
  if (isHeld)
    own.push(
      ...matches(/\.([A-Z_][A-Z\d_]+)\b/g)
        .filter((name) => name in process.env)
        .concat("…")
        .slice(0, 1),
    );
  const ofCommand =
    isShell || imports.some(({ module }) => module === "child_process")
      ? matches(/\$\{?([A-Z_][A-Z\d_]*)\b/g).filter((name) => name in process.env)
      : [];
  return [...new Set([...own, ...ofCommand])].filter((name) => !HARMLESS.test(name));
}

/** Warns, once for each app, of what its cache key cannot see. `code` is the user's, and `shellEnv` a shell app's option. */
export function warnOfRisks(appName: string, call: Graph, code: string, shellEnv: object | undefined): void {
  const risks = [...hazardsIn(call)].flatMap((hazard) => (hazard && RISKS[hazard]) ?? []);
  const variables = variablesIn(call, code, shellEnv !== undefined).filter(
    (name) => !(name in (shellEnv ?? {})),
  );
  if (variables.length > 0) {
    const remedy = shellEnv
      ? "give it in the `env` option"
      : "pass it as an argument, or read it into a constant outside the app";
    risks.push(
      `reads ${variables.map((name) => `process.env.${name}`).join(" and ")}, which is not in the key, so a change goes unnoticed (${remedy})`,
    );
  }
  if (/\bprocess\.argv\b/.test(code))
    risks.push("reads process.argv, which is not in the key (pass what it needs as arguments)");
  if (/\.(mtime|ctime|birthtime)(Ms|Ns)?\b/.test(code) && /\b[lf]?stat(Sync)?\b/.test(code))
    risks.push("reads a file's times, which are not in the key (pass them as arguments)");
  if (risks.length > 0) warnOnce(`the cached app "${appName}" ${risks.join("; and it ")}.`);
}
