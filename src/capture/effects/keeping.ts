// Whether a call changes the package that it calls.
import { createRequire } from "node:module";
import { remember } from "../../support/memo";
import { type CallForm, isNamedSetting } from "../call-form";
import { awaitedModule } from "../es-modules";
import { loadedPackageFiles } from "../exports-index";
import { importerOf } from "../imports";
import { resolveEither, resolveImport } from "../resolve";
import { isObject } from "../routes";
import type { Statement } from "../statements";
import { Effects } from "./effects";
import { type Guess, held } from "./guess";

const MAKES =
  /(^|_|[mc](?=alloc))(alloc|new|create|make|open|init|load)|[a-z](Alloc|New|Create|Make|Open|Init|Load)/;

/** These change how fast a package works, and not what it gives. */
const TUNES = /^(cache|concurrency|simd|threads)$/;

/** The function and its `this`, if its module has been loaded. */
function calleeOf({ specifier, path, script }: Statement): [fn: unknown, receiver: unknown] {
  const importer = importerOf(script.name);
  const file = (script.isModule ? resolveImport : resolveEither)(specifier!, importer);
  if (!loadedPackageFiles(file).includes(file)) return [undefined, undefined];
  let receiver: unknown;
  let value: unknown = awaitedModule(file) ?? createRequire(importer)(file);
  // A route leaves `default` out.
  const orDefault = (isIt: (each: object) => boolean): unknown =>
    isObject(value) && !isIt(value) ? Reflect.get(value, "default") : value;
  for (const key of path) {
    receiver = orDefault((each) => key in each);
    value = isObject(receiver) ? Reflect.get(receiver, key) : undefined;
  }
  return [orDefault((each) => typeof each === "function"), receiver];
}

function read(statement: Statement, { args }: CallForm) {
  const [fn, receiver] = calleeOf(statement);
  if (typeof fn !== "function") return undefined;
  const guesses = args.map(({ isWrittenOut, exact }): Guess => ({
    from: 1,
    isGiven: true,
    isUsers: !isWrittenOut,
    exact,
  }));
  const effects = new Effects(args.flatMap(({ strings }) => strings));
  const result = effects.follow(fn, held(receiver), guesses);
  return { effects, result, self: receiver ?? fn };
}

function judge(statement: Statement, call: CallForm): boolean {
  const { args, use, hasVerb } = call;
  if (!hasVerb && TUNES.test(statement.path.at(-1) ?? "")) return false;
  const reading = read(statement, call);
  if (!reading) return isNamedSetting(call);
  const { effects, result, self } = reading;
  // The environment travels with each call.
  if (isNamedSetting(call))
    return !effects.setsEnvironment || effects.stores.some(({ isFromCall }) => isFromCall);
  const isForResult =
    use === "kept" || (use !== "dropped" && !result.isConstant && result.exact?.value !== self);
  // Its result is then an address or a handle, if it can be copied at all.
  if (result.isNative && use === "kept" && MAKES.test(statement.path.at(-1) ?? "")) return true;
  // A call that has another purpose may also leave scratch values, or store something on a path that is not taken.
  if ((isForResult || effects.doesMore) && !hasVerb)
    return effects.stores.some(({ isCertain, isFromCall, isEntry, isSeen }) =>
      isEntry ? isSeen || (isCertain && isFromCall) : isSeen && !isForResult,
    );
  return (
    effects.stores.some(({ isCertain, isFromCall }) => isFromCall || (isCertain && !isForResult)) ||
    (effects.callsNative && !isForResult && args.every(({ isWrittenOut }) => isWrittenOut))
  );
}

const verdicts = new WeakMap<CallForm, Map<string, boolean>>();

export function changesItsPackage(statement: Statement): boolean {
  const { call, specifier, path } = statement;
  if (!call) return true;
  try {
    return remember(
      remember(verdicts, call, () => new Map()),
      [specifier, ...path].join(),
      () => judge(statement, call),
    );
  } catch {
    // The statement itself fails then, or has yet to load its module.
    return isNamedSetting(call);
  }
}

/** Whether a call gives the next value of a counter of its package. */
export function countsInItsPackage(statement: Statement): boolean {
  try {
    return statement.call !== undefined && read(statement, statement.call)?.result.isCount === true;
  } catch {
    return false;
  }
}
