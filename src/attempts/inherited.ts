// What a task or a cell depends on through its packages and resources.
import type { FileRecord } from "../cache/entry";
import { reachOf } from "../calls/reach";
import { stringsIn, usersCode } from "../calls/texts";
import { reachable } from "../codec/digest";
import { partsOfCall } from "../codec/encode";
import { codeOf, type Graph, importOf, type Node } from "../codec/graph";
import type { Reading } from "../files/observe";
import { ANY_VARIABLE, digestOfVariable, isFollowed, type Surroundings } from "../files/variables";
import type { TaskCall } from "../tasks/task";
import { type Inheritance, inheritanceFrom, keptFor } from "../worker/kept";
import type { Kept } from "../worker/kept-readings";
import { presentSurroundings } from "../worker/watch-variables";
import { REACH } from "../worker/world";

const MOST_NAMED = 30;

/** The variables of a call. Its world has them as they were only if its code can see them. */
export const surroundingsOf = ({ spec, world }: TaskCall, graph: Graph): Surroundings =>
  spec.kind === "shell" || reachOf(graph) & REACH.environment ? world : presentSurroundings();

function variablesNamedIn(graph: Graph): string[] {
  const text = [...usersCode(graph), ...stringsIn(graph).filter((each) => each.length < 100)].join(" ");
  const words = new Set(text.match(/\b[A-Z][A-Z\d_]+\b(?![.(])/g));
  return [...words].filter(isFollowed).slice(0, MOST_NAMED);
}

export function recordVariables(names: string[], graph: Graph, surroundings: Surroundings): FileRecord[] {
  const all = [...new Set(names)].flatMap((name) => (name === ANY_VARIABLE ? variablesNamedIn(graph) : name));
  return Array.from(new Set(all), (path) => ({
    path,
    role: "input",
    look: "variable",
    digest: digestOfVariable(path, surroundings),
  }));
}

/** What the packages in a snapshot, and any `resources`, hold in the kernel. */
export function inheritanceHere(graph: Graph, resources: Iterable<Kept> = []): Inheritance | undefined {
  const withTag = (wanted: string): Node[] => graph.named.filter(({ tag }) => tag === wanted);
  const usage = () => ({ codes: withTag("function").map(codeOf), imports: withTag("import").map(importOf) });
  const keepers = [...keptFor(graph.named, usage), ...resources];
  if (keepers.length === 0) return undefined;
  const numbers = [...reachable(partsOfCall(graph).args)].flatMap(({ fields }) => fields.slice(0, 200));
  const words = [
    ...stringsIn(graph),
    ...[...partsOfCall(graph).args, ...numbers].filter(Number.isFinite).map(String),
  ];
  return inheritanceFrom(keepers, words, presentSurroundings);
}

/** Its own readings, and those that it has inherited of other files. */
export function withInherited(own: Reading[], inherited: Inheritance | undefined): Reading[] {
  if (!inherited) return own;
  const keyOf = ({ look, pattern, path }: Reading): string => `${look}${pattern ?? ""} ${path}`;
  return [...new Map([...inherited.files, ...own].map((each) => [keyOf(each), each])).values()];
}
