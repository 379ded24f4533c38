import { forgetModuleStates, type Setting, watchBuiltIns } from "../capture";
import { codeOf, digest, encode, isNode, newSharedValue, pack } from "../codec";
import { currentScope, packagesOf, reachOf, type Setup, usersCode } from "../engine";
import { digestOfVariable, hashNow, presentEnvAndArgs, type Reading } from "../io";
import { sha256 } from "../support/hash";
import { isThenable } from "../support/later";
import { requireFunction } from "../support/validate";
import { FileLog, type JobContext, jobContext } from "../workers";
import { currentEngine, requireCell } from "./engine";
import { settingsInside } from "./settings/record";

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
 * Runs a function here at once, and on each worker before its next task: for a setting that
 * needs what cannot be copied, or that a script cannot carry by itself. Running its cell again replaces it. Await it if the function is async.
 *
 * @example setup(() => { globalThis.document = new JSDOM().window.document; });
 */
export function setup<T>(fn: () => T): T extends PromiseLike<unknown> ? Promise<void> : void;
export function setup(fn: () => unknown): Promise<void> | void {
  requireFunction(fn, "setup()");
  requireCell("setup()");
  const graph = encode(fn, "", { functions: "ship", wording });
  const code = usersCode(graph).join("\n");
  const own: Setup = {
    shared: newSharedValue(pack(graph.root)),
    codeDigest:
      isNode(graph.root) && graph.root.tag === "function" ? codeOf(graph.root).digest : digest(graph.root),
    digest: digest(graph.root),
    reach: reachOf(graph),
    packages: undefined,
    owner: currentScope().owner,
  };
  const [hasPatched, files, settings] = [watchBuiltIns(), new FileLog(), [] as Setting[]];
  const { environments } = currentEngine();
  const finish = (): void => {
    const packages = [...packagesOf(graph)];
    if (packages.length > 0 && !hasPatched() && !BEYOND_PACKAGES.test(code)) own.packages = packages;
    own.digest = sha256([own.digest, ...(files.close() ?? []).map(digestOf)].join());
    own.variables = [...files.variables]
      .sort()
      .map((name) => [name, digestOfVariable(name, presentEnvAndArgs())]);
    own.watch = () => {
      const watches = settings.map((setting) => setting.watch());
      return () => watches.some((hasMoved) => hasMoved());
    };
    forgetModuleStates();
  };

  const context: JobContext = {
    id: 0,
    name: "setup()",
    mayCallApps: false,
    files,
    progress() {},
    strayError: console.error,
  };
  settingsInside.set(context, settings);
  const value = jobContext.run(context, fn);
  if (!isThenable(value)) finish();
  environments.add(own);
  if (!isThenable(value)) return;
  return Promise.resolve(value).then(finish, (error) => {
    environments.remove((each) => each === own);
    throw error;
  });
}
