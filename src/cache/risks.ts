import type { Hazard } from "../capture/code";
import { hazardOfName } from "../capture/hazards";
import { reachable } from "../codec/digest";
import { partsOfCall } from "../codec/encode";
import { codeOf, type Graph, importOf, type Node } from "../codec/graph";
import { warnOnce } from "../support/log";
import { isPackageFile } from "../support/places";

const RISKS: Partial<Record<Hazard, string>> = {
  random: "uses random numbers, so every equal call gets the first one's draw (pass a seed as an argument)",
  clock: "reads the clock, so later calls get the time of the first (pass the time as an argument)",
  files: "reads files but has no file() argument, so an edit to them goes unnoticed (pass them with file())",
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
  const { script, hazards } = codeOf(node);
  return isPackageFile(script) || script.startsWith("node:") ? [] : hazards;
}

/** Warns, once for each app, of what its cache key cannot see. */
export function warnOfRisks(appName: string, call: Graph, hasInputFiles: boolean): void {
  const { fn } = partsOfCall(call);
  const found = new Set([...reachable([fn])].flatMap(hazardsOf));
  // The apps that a join app calls declare their own files.
  const own = [...reachable([fn], (node) => node.tag !== "app")].flatMap(hazardsOf);
  if (hasInputFiles || !own.includes("files")) found.delete("files");
  const risks = [...found].flatMap((hazard) => (hazard && RISKS[hazard]) ?? []);
  if (risks.length > 0) warnOnce(`the cached app "${appName}" ${risks.join("; and it ")}.`);
}
