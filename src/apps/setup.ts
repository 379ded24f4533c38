import { variablesOfSetups } from "../attempts/key-rules";
import { variablesIn } from "../cache/risks";
import { packagesOf, reachOf } from "../calls/reach";
import { usersCode } from "../calls/texts";
import { currentPatches } from "../capture/patches";
import { noteSetup } from "../codec/current-values";
import { digest } from "../codec/digest";
import { encode } from "../codec/encode";
import { codeOf, isNode, newSharedValue, Node } from "../codec/graph";
import { modulesOf } from "../codec/held";
import { pack } from "../codec/pack";
import { hashNow, type Reading } from "../files/observe";
import { ARGUMENTS, digestOfVariable } from "../files/variables";
import { sha256 } from "../support/hash";
import { requireFunction } from "../support/validate";
import { currentScope } from "../tasks/scope";
import type { Setup } from "../tasks/task";
import { jobContext, type JobContext } from "../worker/context";
import { FileLog } from "../worker/file-log";
import { isThenable } from "../worker/perform";
import { watchFileSystem } from "../worker/watch-files";
import { presentSurroundings } from "../worker/watch-variables";
import { currentEngine, requireCell } from "./engine";

/** Code that names none of these, and patches nothing, can change only the packages that it uses. */
const BEYOND_PACKAGES = /\b(global|globalThis|process|prototype)\b/;
/** Of a larger file that a setup reads, the size and times count. */
const LARGEST_HASHED = 64e6;

const wording = () => ({
  subject: "setup()",
  goal: "sent to a worker",
  remedy: "Open it inside the function.",
});

function digestOf({ path, look, found }: Reading): string {
  return look === "content" && parseInt(found) < LARGEST_HASHED ? hashNow(path) : found;
}

/**
 * Runs a function here at once, and on each worker before its next task: for the settings of packages,
 * plug-ins and patches. Running its cell again replaces it. Await it if the function is async.
 *
 * @example setup(() => dayjs.extend(customParseFormat));
 */
export function setup<T>(fn: () => T): T extends PromiseLike<unknown> ? Promise<void> : void;
export function setup(fn: () => unknown): Promise<void> | void {
  requireFunction(fn, "setup()");
  requireCell("setup()");
  const graph = encode(fn, "", { functions: "ship", wording });
  noteSetup(modulesOf(graph.named));
  const code = usersCode(graph).join("\n");
  const own: Setup = {
    shared: newSharedValue(pack(graph.root)),
    codeDigest:
      isNode(graph.root) && graph.root.tag === "function" ? codeOf(graph.root).digest : digest(graph.root),
    digest: digest(graph.root),
    reach: reachOf(graph),
    packages: undefined,
    patches: [],
    owner: currentScope().owner,
  };
  // In the shape of a call with no arguments.
  const named = variablesIn(
    { ...graph, root: new Node("array", [null, null, graph.root, undefined, new Node("array", [])]) },
    code,
    false,
  );
  if (/\bprocess\.argv\b/.test(code)) named.push(ARGUMENTS);
  const before = currentPatches().map(({ value }) => value);
  const files = new FileLog();
  const { worlds } = currentEngine();
  const finish = (): void => {
    own.patches = currentPatches()
      .filter(({ key, value }) => !before.includes(value) || code.includes(key))
      .map(({ value }) => value);
    const packages = [...packagesOf(graph)];
    if (packages.length > 0 && own.patches.length === 0 && !BEYOND_PACKAGES.test(code))
      own.packages = packages;
    own.digest = sha256([own.digest, ...(files.close() ?? []).map(digestOf)].join());
    const variables = [...new Set([...named, ...files.variables])].sort();
    variablesOfSetups.set(
      own,
      variables.map((name) => [name, digestOfVariable(name, presentSurroundings())]),
    );
  };

  watchFileSystem();
  const context: JobContext = {
    id: 0,
    name: "setup()",
    mayCallApps: false,
    files,
    progress() {},
    strayError: console.error,
  };
  const value = jobContext.run(context, fn);
  if (!isThenable(value)) finish();
  worlds.add(own);
  if (!isThenable(value)) return;
  return Promise.resolve(value).then(finish, (error) => {
    worlds.remove((each) => each === own);
    throw error;
  });
}
