// Whether a call changes the package that it calls.
import { createRequire } from "node:module";
import { inspect } from "node:util";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import { type CallForm, isNamedSetting } from "../call-form";
import type { AnyFunction } from "../closure";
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

export interface Verdict {
  changes: boolean;
  /** Only what the package holds now speaks against that, and the call may still be ahead. */
  mayChangeLater?: boolean;
  /** It gives the next value of a counter of its package. */
  counts?: boolean;
}

function changesBy(
  effects: Effects,
  result: Guess,
  call: CallForm,
  name: string,
  givesItself: boolean,
): Verdict {
  const { args, use, hasVerb } = call;
  const given = effects.stores.filter(({ isFromCall }) => isFromCall);
  // The environment travels with each call.
  if (isNamedSetting(call)) return { changes: !effects.setsEnvironment || given.length > 0 };
  const isForResult = use === "kept" || (use !== "dropped" && !result.isConstant && !givesItself);
  // Its result is then an address or a handle, if it can be copied at all.
  if (result.isNative && use === "kept" && MAKES.test(name)) return { changes: true };
  if (hasVerb && isForResult)
    return { changes: given.some(({ isEmpty }) => !isEmpty), mayChangeLater: given.length > 0 };
  if (!isForResult && (hasVerb || !effects.doesMore)) {
    // An addon that is given several of the user's values most likely writes its result into one of them.
    const mayFillOne = !effects.callsWasm && args.filter(({ isWrittenOut }) => !isWrittenOut).length > 1;
    const setsNative = effects.callsNative && !mayFillOne;
    const due = effects.stores.filter(({ isFromCall, isCertain }) => isFromCall || isCertain);
    return { changes: setsNative || due.some(({ isEmpty }) => !isEmpty), mayChangeLater: due.length > 0 };
  }
  // A call that has another purpose may also leave scratch values, or store something on a path that is not taken.
  const lasting = given.filter(({ isEntry }) => isEntry || !isForResult);
  return {
    changes: lasting.some(
      ({ isCertain, isEntry, isSeen, isEmpty }) => isSeen || (isEntry && isCertain && !isEmpty),
    ),
    mayChangeLater: lasting.length > 0,
  };
}

/** A cell that is run again has the same calls, and reading one takes some 20 ms. */
const ofFunctions = new WeakMap<object, Map<string, Verdict>>();

function judge(statement: Statement, call: CallForm): Verdict {
  const name = statement.path.at(-1) ?? "";
  if (!call.hasVerb && TUNES.test(name)) return { changes: false };
  const [fn, receiver] = calleeOf(statement);
  if (typeof fn !== "function") return { changes: isNamedSetting(call) };
  const known = remember(ofFunctions, fn, () => new Map<string, Verdict>());
  const form = sha256(
    inspect([statement.path, call], { depth: null, maxArrayLength: null, maxStringLength: null }),
  );
  const verdict = known.get(form) ?? readCall(fn, receiver, call, name);
  if (verdict.changes || !verdict.mayChangeLater) known.set(form, verdict);
  return verdict;
}

function readCall(fn: AnyFunction, receiver: unknown, call: CallForm, name: string): Verdict {
  const args = call.args.map(({ isWrittenOut, exact }): Guess => ({
    from: 1,
    isGiven: true,
    isUsers: !isWrittenOut,
    exact,
  }));
  const effects = new Effects(call.args.flatMap(({ strings }) => strings));
  const result = effects.follow(fn, held(receiver), args);
  return {
    ...changesBy(effects, result, call, name, result.exact?.value === (receiver ?? fn)),
    counts: result.isCount,
  };
}

const verdicts = new WeakMap<CallForm, Map<string, Verdict>>();

/** `mayBeAhead`: the statement may not have run yet. */
export function verdictOn(statement: Statement, mayBeAhead = false): Verdict {
  const { call, specifier, path } = statement;
  if (!call) return { changes: true };
  const [known, target] = [
    remember(verdicts, call, () => new Map<string, Verdict>()),
    [specifier, ...path].join(),
  ];
  try {
    const verdict = known.get(target) ?? judge(statement, call);
    if (!mayBeAhead || verdict.changes || !verdict.mayChangeLater) known.set(target, verdict);
    return verdict;
  } catch {
    // The statement itself fails then, or has yet to load its module.
    return { changes: isNamedSetting(call) };
  }
}
