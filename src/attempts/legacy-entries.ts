import path from "node:path";
import type { Entry } from "../cache/entry";
import { mayHoldLostHashes, readsFiles } from "../cache/risks";
import { reachOf } from "../calls/reach";
import { literalsIn, stringsIn, usersCode } from "../calls/texts";
import { isCompact } from "../codec/compact";
import { reachable } from "../codec/digest";
import { expanded } from "../codec/expanded";
import type { Graph, Node } from "../codec/graph";
import { isScript, namedBy, piecesOf, wordsOfCommand } from "../files/named";
import { HOME_DIR, isInside } from "../support/places";
import { statOf } from "../support/stat";
import type { TaskCall } from "../tasks/task";
import { REACH } from "../worker/world";

const WRITING = /\b(append|write|createWrite)\w*\)?\(\s*(["'`]).*?\2/g;

/**
 * Whether an entry of format 1 may be reused. It has no record of undeclared files, nor of the folder
 * that it was made in, so it is refused if its call shows that it could depend on either.
 * Nor has it the entries of packages' tables.
 */
export function trustsLegacyEntry(
  entry: Entry,
  { spec, options, world }: TaskCall,
  graph: Graph,
  declared: string[],
): boolean {
  const code = usersCode(graph).join("\n");
  const isElsewhere = (file: string): boolean => !declared.includes(file) && !isInside(HOME_DIR, file);
  if (
    spec.kind === "join" &&
    (/\brefresh\b/.test(code) || entry.files.some((file) => !file.url && isElsewhere(file.path)))
  )
    return false;
  // Its output may have been cut, with nothing to say so.
  if (spec.kind === "shell" && entry.result.text.length > 2 ** 20) return false;
  if (mayHoldLostHashes(entry.result)) return false;
  if (readsFiles(graph) && !entry.files.some(({ role }) => role === "input")) return false;
  const isKeyedByPlace = spec.kind === "shell" || declared.length > 0;
  const paths =
    reachOf(graph) & REACH.folder && !isKeyedByPlace
      ? (entry.result.text.match(/(?<=")\/[^"/]+\/[^"]*/g) ?? [])
      : [];
  if (paths.some((file) => isElsewhere(file) && !stringsIn(graph).includes(file))) return false;

  const runsCommands =
    spec.kind === "shell" ||
    graph.named.some(({ tag }) => tag === "app") ||
    (reachOf(graph) & REACH.process) !== 0;
  if (!runsCommands && !readsFiles(graph)) return true;
  const literals = literalsIn(code.replace(WRITING, ""));
  const words = [
    ...literals.flatMap((text) =>
      spec.kind === "shell" || text.includes(" ")
        ? wordsOfCommand(text.replace(/\$\{[^}]*\}/g, " "))
        : [text],
    ),
    ...stringsIn(graph).flatMap(piecesOf).filter(isScript),
  ];
  const recorded = new Set(entry.files.map((file) => file.path));
  return [
    ...namedBy(
      words.filter((word) => /\w\.\w/.test(word)),
      path.resolve(world.cwd, options.cwd ?? "."),
    ),
  ].every(
    (named) =>
      named.look !== "content" || recorded.has(named.path) || statOf(named.path)!.mtimeMs <= entry.createdAt,
  );
}

/** A call as format 1 hashed it. The call itself if that is the same, or is too large ever to have been stored. */
export function withOrdinaryNodes(call: Graph): Graph {
  const mayBeCompact = (node: Node): boolean => isCompact(node) || node.tag === "shared";
  try {
    return [...reachable([call.root])].some(mayBeCompact) ? { ...call, root: expanded(call.root) } : call;
  } catch {
    return call;
  }
}
