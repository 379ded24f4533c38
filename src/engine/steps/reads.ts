// What a task or a cell depends on through its packages and resources.
import type { FileRecord } from "../../cache";
import { type Graph, NONE, numbersUnder, partsOfCall, usedCodeOf } from "../../codec";
import { digestOfVariable, type EnvAndArgs, MACHINES_ZONE, presentEnvAndArgs, type Reading } from "../../io";
import type { EnvVars } from "../../support/env-vars";
import { type IndirectReads, REACH, type RetainedReads } from "../../workers";
import { reachOf } from "../calls/reach";
import { stringsIn } from "../calls/texts";
import type { Engine } from "../engine";
import type { AppSpec, TaskCall } from "../tasks/task";
import { seesZone } from "./key-rules";

/** The variables of a call. Its environment has them as they were only if its code can see them. */
export function envAndArgsOf({ spec, environment, options }: TaskCall, graph: Graph): EnvAndArgs {
  const { env, args } =
    spec.kind === "shell" || reachOf(graph) & REACH.variables ? environment : presentEnvAndArgs();
  return { env, args, ignored: options.ignoreEnv };
}

export function recordVariables(names: string[], envAndArgs: EnvAndArgs): FileRecord[] {
  return [...new Set(names)]
    .filter((name) => !envAndArgs.ignored?.includes(name))
    .map((path) => ({ path, role: "input", look: "variable", digest: digestOfVariable(path, envAndArgs) }));
}

/** It is checked and not keyed, so that entries from before it counted are still found. */
export const recordZone = (graph: Graph, kind: AppSpec["kind"], env: EnvVars): FileRecord[] =>
  env.TZ === undefined && seesZone(graph, kind)
    ? recordVariables([MACHINES_ZONE], presentEnvAndArgs())
    : NONE;

/** What the packages in a snapshot, and any `resources`, hold in the kernel. */
export function indirectReadsHere(
  { reads }: Engine,
  graph: Graph,
  resources: Iterable<RetainedReads> = [],
  ignored?: string[],
): IndirectReads | undefined {
  const readers = [...reads.retainedFor(graph.named, () => usedCodeOf(graph)), ...resources];
  if (readers.length === 0) return undefined;
  const words = [...stringsIn(graph), ...numbersUnder(partsOfCall(graph).args, 200).map(String)];
  return reads.indirectReads(readers, words, { ...presentEnvAndArgs(), ignored });
}

/** Its own readings, and those that it has through packages of other files. */
export function withIndirect(own: Reading[], indirect: IndirectReads | undefined): Reading[] {
  if (!indirect) return own;
  const keyOf = ({ look, pattern, path }: Reading): string => `${look}${pattern ?? ""} ${path}`;
  return [...new Map([...indirect.files, ...own].map((each) => [keyOf(each), each])).values()];
}
