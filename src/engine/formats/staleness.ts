// Entries of earlier releases noted less than today's. These tell when one could be stale for that, and so must not hit.
import path from "node:path";
import type { Entry } from "../../cache";
import { modulesOfPackage } from "../../capture";
import { type Graph, printsOnly, usedCodeOf } from "../../codec";
import {
  isScript,
  namedBy,
  piecesOf,
  sourcesBeside,
  sourcesUnder,
  textOfFile,
  variablesNamedIn,
  wordsOfCommand,
} from "../../io";
import { realEnv } from "../../support/env-vars";
import { remember } from "../../support/memo";
import { isInside, PROJECT_DIR } from "../../support/paths";
import { statOf } from "../../support/stat";
import { REACH } from "../../workers";
import { type CallKind, packagesOf, reachOf, runsCommands, seesVariables } from "../calls/reach";
import { literalsIn, stringsIn, usersCode } from "../calls/texts";
import type { TaskCall } from "../tasks/task";

const READING = /\b((readFile|readdir|opendir)(Sync)?|(readlink|l?stat|exists|glob)Sync|createReadStream)\b/;

const namesIn = (graph: Graph): string =>
  [...usersCode(graph), ...usedCodeOf(graph).imports.map((ref) => ref.path.join("."))].join("\n");

const readsFiles = (graph: Graph): boolean => READING.test(namesIn(graph));

const LEFT_OUT = /\b[A-Z\d_]*(DEBUG|COLOR)[A-Z\d_]*\b/g;
const OF_PRINTING = /^((NODE_)?DEBUG|COLORTERM|(FORCE|NO)_COLOR|NODE_DISABLE_COLORS|CLICOLOR\w*)$/;
const ofPackages = new Map<string, boolean>();

const aroundReads = (text: string): string[] =>
  Array.from(text.matchAll(/\bprocess\.env\b/g), ({ index }) =>
    text.slice(Math.max(0, index - 80), index + 50),
  );

/** Whether a package may read one of the variables that were taken to be about printing. */
const namesLeftOut = (manifest: string): boolean =>
  remember(ofPackages, manifest, () => {
    const folder = path.dirname(manifest);
    const loaded = modulesOfPackage(folder).map(({ file }) => file);
    const files = loaded.length > 0 ? loaded : sourcesUnder(folder, ".js");
    return files
      .filter((file) => !printsOnly(file))
      .flatMap((file) => aroundReads(textOfFile(file)))
      .some((text) => text.match(LEFT_OUT)?.some((name) => !OF_PRINTING.test(name)));
  });

/** Earlier releases let a script go on after a command had failed, of which only its complaint is left. */
const mayHaveGoneOn = ({ result }: Entry, graph: Graph): boolean =>
  /"stderr",(\d+,)?"[^"]/.test(result.text) &&
  [...literalsIn(namesIn(graph)), ...stringsIn(graph)].some((text) => /[;\n]|\\n/.test(text.trim()));

/** Earlier releases noted no variable that the user's code or a command read, and not all that a package did. */
export function mayHaveReadUnseen(entry: Entry, graph: Graph, call: CallKind): boolean {
  if (!seesVariables(graph, call)) return false;
  const [code, env] = [namesIn(graph), realEnv()];
  if (/\bprocess\b/.test(code) && /\b(env|argv)\b/.test(code)) return true;
  if (reachOf(graph) & REACH.packages && [...packagesOf(graph)].some(namesLeftOut)) return true;
  if (!runsCommands(graph, call)) return false;
  if (mayHaveGoneOn(entry, graph)) return true;
  const scripts = entry.files.map((file) => file.path).filter(isScript);
  const texts = [
    ...literalsIn(code).map((text) => text.replace(/\$\{[a-z][^}]*\}/g, "")),
    ...stringsIn(graph),
    ...scripts.map(textOfFile),
  ];
  const isUnseen = (name: string): boolean =>
    /^[A-Z]/.test(name) && !/^(HOME|PATH)$/.test(name) && !(name in (call.options.env ?? {}));
  return (
    texts.some((text) => variablesNamedIn(text, env).some(isUnseen)) ||
    scripts
      .flatMap(sourcesBeside)
      .some((file) => !scripts.includes(file) && statOf(file)!.mtimeMs > entry.createdAt)
  );
}

/** Whether a key of format 1 had whole paths in it. */
export const isKeyedByPlace = ({ spec }: TaskCall, { files }: Graph): boolean =>
  spec.kind === "shell" || files.length > 0;

const WRITING = /\b(append|write|createWrite)\w*\)?\(\s*(["'`]).*?\2/g;

/**
 * Whether an entry of format 1 may be reused. It has no record of undeclared files, nor of the folder
 * that it was made in, so it is refused if its call shows that it could depend on either.
 * Nor has it the entries of packages' tables.
 */
export function trustsLegacyEntry(entry: Entry, call: TaskCall, graph: Graph): boolean {
  const { spec, options, environment } = call;
  const declared = graph.files.map((file) => file.path);
  const code = usersCode(graph).join("\n");
  const isElsewhere = (file: string): boolean => !declared.includes(file) && !isInside(PROJECT_DIR, file);
  if (
    spec.kind === "join" &&
    (/\brefresh\b/.test(code) || entry.files.some((file) => !file.url && isElsewhere(file.path)))
  )
    return false;
  // Its output may have been cut, with nothing to say so.
  if (spec.kind === "shell" && entry.result.text.length > 2 ** 20) return false;
  // Immutable lays its collections out by hashes that it hands out in turn.
  if (entry.result.imports.some(({ module }) => /node_modules\/immutable\//.test(module))) return false;
  if (readsFiles(graph) && !entry.files.some(({ role }) => role === "input")) return false;
  const paths =
    reachOf(graph) & REACH.folder && !isKeyedByPlace(call, graph)
      ? (entry.result.text.match(/(?<=")\/[^"/]+\/[^"]*/g) ?? [])
      : [];
  if (paths.some((file) => isElsewhere(file) && !stringsIn(graph).includes(file))) return false;

  const mayRun = runsCommands(graph, call) || (reachOf(graph) & REACH.process) !== 0;
  if (!mayRun && !readsFiles(graph)) return true;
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
  const names = words.filter((word) => /\w\.\w/.test(word));
  return [...namedBy(names, path.resolve(environment.cwd, options.cwd ?? "."))].every(
    (named) =>
      named.look !== "content" || recorded.has(named.path) || statOf(named.path)!.mtimeMs <= entry.createdAt,
  );
}
