// What a task or a cell depends on through its packages and resources.
import type { FileRecord } from "../../cache/entry";
import { reachable } from "../../codec/digest";
import { partsOfCall } from "../../codec/encode/encode";
import { codeOf, type Graph, importOf, type Node } from "../../codec/graph";
import type { Reading } from "../../io/files/observe";
import { digestOfVariable, type Surroundings } from "../../io/files/variables";
import { REACH } from "../../workers/protocol/world";
import { type Inheritance, inheritanceFrom, keptFor } from "../../workers/reads/kept";
import type { Kept } from "../../workers/reads/kept-readings";
import { presentSurroundings } from "../../workers/reads/watch-variables";
import { reachOf } from "../calls/reach";
import { stringsIn } from "../calls/texts";
import type { TaskCall } from "../tasks/task";

/** The variables of a call. Its world has them as they were only if its code can see them. */
export function surroundingsOf({ spec, world, options }: TaskCall, graph: Graph): Surroundings {
  const { env, args } =
    spec.kind === "shell" || reachOf(graph) & REACH.environment ? world : presentSurroundings();
  return { env, args, ignored: options.ignoreEnv };
}

export function recordVariables(names: string[], surroundings: Surroundings): FileRecord[] {
  return [...new Set(names)]
    .filter((name) => !surroundings.ignored?.includes(name))
    .map((path) => ({ path, role: "input", look: "variable", digest: digestOfVariable(path, surroundings) }));
}

/** What the packages in a snapshot, and any `resources`, hold in the kernel. */
export function inheritanceHere(
  graph: Graph,
  resources: Iterable<Kept> = [],
  ignored?: string[],
): Inheritance | undefined {
  const withTag = (wanted: string): Node[] => graph.named.filter(({ tag }) => tag === wanted);
  const usage = () => ({ codes: withTag("function").map(codeOf), imports: withTag("import").map(importOf) });
  const keepers = [...keptFor(graph.named, usage), ...resources];
  if (keepers.length === 0) return undefined;
  const numbers = [...reachable(partsOfCall(graph).args)].flatMap(({ fields }) => fields.slice(0, 200));
  const words = [
    ...stringsIn(graph),
    ...[...partsOfCall(graph).args, ...numbers].filter(Number.isFinite).map(String),
  ];
  return inheritanceFrom(keepers, words, () => ({ ...presentSurroundings(), ignored }));
}

/** Its own readings, and those that it has inherited of other files. */
export function withInherited(own: Reading[], inherited: Inheritance | undefined): Reading[] {
  if (!inherited) return own;
  const keyOf = ({ look, pattern, path }: Reading): string => `${look}${pattern ?? ""} ${path}`;
  return [...new Map([...inherited.files, ...own].map((each) => [keyOf(each), each])).values()];
}
