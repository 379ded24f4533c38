// Watches a statement whose target is a package's or a built-in, and tells whether it was made for its effect on memory.
import { createHook } from "node:async_hooks";
import { types } from "node:util";
import { remember } from "../../support/memo";
import { watchOutputs, watchPrints } from "../../support/outputs";
import { isWorker } from "../../support/role";
import { ownValue } from "../../support/text";
import { type AnyFunction, ImportedBinding } from "../closures/closure";
import { forgetModuleStates, isWeak } from "../modules/module-state";
import { isObject } from "../modules/routes";
import { type Act, entered, isBuiltInMethod, isNative } from "./act";
import { type Form } from "./hook";
import { forgetDeeper, noteHandedOut, ownerOf } from "./owned";
import { type Change, contentOf, isSize, Probe, watchBuiltIns } from "./probe";

export interface Setting extends Act {
  form: Form;
  /** It has changed a built-in, which any code may use. */
  isPatch: boolean;
  /** A change that was made to its arguments later would count too. */
  holdsArguments: boolean;
  hasVisibleEffect: boolean;
  /** It has also written a file, sent something or started a program, and so must not be repeated unasked. */
  hasOutput?: boolean;
  /** Says later whether what it wrote has been moved on since this was called, as a seeded generator's state is by a draw. */
  watch(): () => boolean;
}

/** Hears of a statement as it begins, and may then ask to hear if it was a setting. That gives what takes it back. */
export type Listener = () => ((setting: Setting) => (() => void) | void) | undefined;

let listener: Listener = () => undefined;

export function listenForSettings(next: Listener): void {
  listener = next;
}

let hearOfCall: (fn: AnyFunction) => void = () => {};

/** For each function of a package that the user's code is about to call. */
export function listenForCalls(next: typeof hearOfCall): void {
  hearOfCall = next;
}

let hearOfEscape = (): void => {};

/** For each call that gives the user's code one of a package's own objects. */
export function listenForEscapes(next: () => void): void {
  hearOfEscape = next;
}

/** Some values, and what they hold. */
function partsOf(values: unknown[], depth: number): Set<unknown> {
  const parts = new Set(values);
  for (let level = values; depth-- > 0 && parts.size < 5000;) {
    level = level.flatMap((each) => (typeof each === "object" && each ? [...contentOf(each).values()] : []));
    level.forEach((each) => parts.add(each));
  }
  return parts;
}

/** Whether what a call wrote comes from what it was given, or is its result. A draw from a generator is neither. */
function storesWhatIsGiven(changes: Change[], { kind, args }: Act, { use }: Form, result: unknown): boolean {
  const named = changes.filter(
    ({ key, after }) => !isSize(key) && (typeof key !== "number" || isObject(after)),
  );
  const written = partsOf([...named.map(({ after }) => after), ...named.map(({ key }) => key)], 1);
  // What is newly kept under the one argument is a memo.
  if (isObject(result) && args.includes(result)) return written.has(result);
  const isResult = ({ after, before, holder }: Change): boolean =>
    (holder === result && args.length > 0) ||
    (after === result && (before !== undefined || args.length > 1 || kind === "construct"));
  if (isObject(result) && named.some(isResult)) return true;
  // A parser may leave its text in a variable, but is seldom a cell's last statement.
  if (isObject(result) && use === "kept" && kind === "call") return false;
  const isTelling = (part: unknown): boolean => part !== undefined && part !== null && written.has(part);
  const flat = [...partsOf(args, 1)].filter((part) => typeof part !== "number");
  if (use === "shown" && isTelling(result)) return true;
  return args.includes(result) || args.some(isTelling) || flat.some(isTelling);
}

/** Whether a call wrote under a name that its options have, at any depth. */
function storesOptions(changes: Change[], { args }: Act): boolean {
  const names = new Set(
    [...partsOf(args, 2)].flatMap((part) =>
      typeof part === "object" && part && !Array.isArray(part) && !ArrayBuffer.isView(part)
        ? [...contentOf(part).keys()]
        : [],
    ),
  );
  return changes.some(({ key }) => typeof key === "string" && names.has(key));
}

const isOwnedData = (value: unknown): boolean =>
  typeof value === "object" && ownerOf(value)?.source === "file";

const isTable = (value: unknown): boolean => isWeak(value) || types.isMap(value) || types.isSet(value);

const isNumeric = (value: unknown): boolean =>
  typeof value === "number" ||
  types.isTypedArray(value) ||
  (Array.isArray(value) && typeof value[0] === "number");

/** A generator's state is numbers. Seeding one need not change them all, so those beside a changed one are watched too. */
function watchWritten(changes: Change[], isUsers: boolean): () => boolean {
  const holders = [
    ...new Set(changes.filter(({ key, after }) => isNumeric(after) && !isSize(key)).map(({ read }) => read)),
  ];
  const before = holders.map((read) =>
    [...read()].filter(([key, value]) => typeof value === "number" && !isSize(key)),
  );
  const contents = new Map<Change["read"], Map<unknown, unknown>>();
  const look = new Probe(
    changes.map(({ key, read }) => remember(contents, read, read).get(key)).filter(isObject),
  );
  if (!isUsers) look.narrowToNumbers();
  const hasMoved = (now: Map<unknown, unknown>, at: number): boolean =>
    before[at].some(([key, value]) => !Object.is(now.get(key), value));
  return () =>
    holders.some((read, at) => hasMoved(read(), at)) ||
    (isUsers ? look.changes().length > 0 : look.hasCounted());
}

/** Functions that have been seen to change a setting. They may be given the value that it has already. */
const setters = new WeakSet<object>();
/** How often each function's kept calls, by their count of arguments, have left nothing. */
const idleCalls = new WeakMap<object, number[]>();
const mostIdleCalls = (): number => (isWorker() ? 2 : 10);

/** The settings that the statement under way has had inside it, in its callbacks. */
let inner: Inner[] | undefined;
type Inner = { keys: unknown[]; retract?: (() => void) | void };

/** Must be told how the statement has ended. Returns whether it was a setting; for a promise, what to call once that is fulfilled. */
export type StatementEnd = (outcome?: { result: unknown }) => boolean | (() => void);

function tell(
  hear: NonNullable<ReturnType<Listener>>,
  setting: Setting,
  changes: Change[],
): (() => void) | void {
  if (changes.some(({ after }) => isObject(after))) forgetDeeper();
  const retract = hear(setting);
  inner?.push({ keys: changes.map(({ key }) => key), retract });
  return retract;
}

function changeAt(target: object, key: PropertyKey): Change {
  const read = () => new Map([[key, ownValue(target, key)]]);
  return { key, before: undefined, after: read().get(key), read };
}

function watchPlace(target: object, key: PropertyKey, bySetter: Change[]): () => boolean {
  const own = changeAt(target, key);
  return watchWritten([own, ...bySetter], target === globalThis && typeof own.after !== "function");
}

/** For an assignment that is about to be made. A setter may write anywhere. */
export function beginAssignment(act: Act, form: Form): StatementEnd | undefined {
  const hear = listener();
  if (!hear) return undefined;
  const { target, key } = act;
  let property: PropertyDescriptor | undefined;
  for (let link: object | null = target; link && !property; link = Object.getPrototypeOf(link))
    property = Object.getOwnPropertyDescriptor(link, key!);
  const look = property?.set && !isNative(act.ref) ? new Probe([property.set]) : undefined;
  return (outcome) => {
    if (!outcome) return false;
    const bySetter = look?.changes() ?? [];
    const facts = { isPatch: isNative(act.ref), holdsArguments: true, hasVisibleEffect: !look };
    const watch = watchPlace.bind(undefined, target, key!, bySetter);
    tell(hear, { ...act, form, ...facts, watch }, [changeAt(target, key!), ...bySetter]);
    return true;
  };
}

/** For a call that is about to be made. */
export function beginCall(whole: Act, form: Form): StatementEnd | undefined {
  const { fn, receiver, args } = entered(whole);
  const act = { ...whole, args };
  hearOfCall(fn);
  const idle = remember(idleCalls, fn, () => []);
  const count = act.args.length;
  if (form.use === "kept" && !setters.has(fn) && idle[count] >= mostIdleCalls()) return undefined;
  const hear = listener();
  if (!hear) return undefined;
  // A call that is repeated on what was handed out, as a logger's are, is a setting only if it is seen to change something.
  const isRoutine = act.repetition !== undefined && act.ref.route?.some(([step]) => step === "result");
  const look = new Probe(
    act.repetition && setters.has(fn) && !isRoutine ? [] : [fn, receiver, ...args.filter(isOwnedData)],
  );
  const given = form.use === "kept" ? undefined : new Probe(act.args.filter((arg) => !ownerOf(arg)));
  const [first] = act.args;
  const isOnData = typeof first === "object" && first !== null && !ownerOf(first);
  const subject = given && isOnData ? new Probe([first]) : undefined;
  const hasPatched = watchBuiltIns();
  const [outer, nested] = [inner, (inner = [] as Inner[])];
  const [endOutputs, endPrints] = [watchOutputs(), watchPrints()];
  let hasStarted = false;
  const hook = createHook({ init: () => void (hasStarted = true) }).enable();

  const conclude = (
    result: unknown,
    isSettled: boolean,
    hasPrinted = false,
    hasOutput = false,
  ): (() => void) | void | false => {
    if (hasOutput && (isWorker() || act.repetition)) return (outer?.push(...nested), false);
    const isShownEffect =
      form.use === "shown" && (result === undefined ? !act.args.some(Array.isArray) : result === receiver);
    const isDropped =
      form.use === "dropped" ||
      isShownEffect ||
      (isBuiltInMethod(fn) && result === args[0] && isObject(result));
    const isOwnResult =
      result === undefined || result === receiver || isSettled || ownerOf(result) !== undefined;
    const isPatch = hasPatched() || act.ref.source === "node";
    const changes = look.changes();
    if (changes.some(({ after }) => isTable(after))) forgetModuleStates();
    const isNested = ({ key }: Change): boolean => nested.some(({ keys }) => keys.includes(key));
    const hasChanged = isPatch || !changes.every(isNested);
    const written = partsOf(
      changes.map(({ after }) => after),
      2,
    );
    const holdsArguments =
      hasChanged && [...partsOf(act.args, 1)].some((part) => isObject(part) && written.has(part));
    // As `_.set(row, …)` does, which also fills a memo of paths.
    const worksOnData =
      subject !== undefined &&
      !isPatch &&
      !holdsArguments &&
      (subject.changes().length > 0 || (act.repetition === "too often" && !hasChanged));
    const mayHideEffect = (): boolean =>
      !(
        isWorker() ||
        act.isUnknown ||
        hasStarted ||
        isSettled ||
        nested.length > 0 ||
        given!.changes().length > 0
      );
    const isSetting = isDropped
      ? !worksOnData && (hasChanged || (!isRoutine && (setters.has(fn) || mayHideEffect())))
      : isPatch ||
        (hasChanged &&
          (isOwnResult || isBuiltInMethod(fn) || storesWhatIsGiven(changes, act, form, result))) ||
        (setters.has(fn) && count > 0);
    const isHeld = (value: object): boolean =>
      look.saw(value) || changes.some(({ before, after }) => after === value && before === undefined);
    if (isObject(result) && !isOwnResult && !hasOutput && act.kind === "call" && isHeld(result))
      noteHandedOut(result, whole, isSetting);
    const isOfPackage = ownerOf(result) !== undefined;
    if (form.use === "kept" && isOfPackage) hearOfEscape();
    // A setter may print that it is deprecated. A logger prints every time, and keeps its last line at most.
    const isDespiteOutput =
      hasChanged &&
      !act.repetition &&
      (storesWhatIsGiven(changes, act, form, result) || (isDropped && storesOptions(changes, act)));
    if (!isSetting || ((hasPrinted || hasOutput) && !isDespiteOutput)) {
      if (result === receiver || !isOfPackage)
        idle[count] = isObject(result) && !isOwnResult ? Infinity : (idle[count] ?? 0) + 1;
      outer?.push(...nested);
      // A statement that hands out one object after another is watched for as long as a setting is.
      return !isOwnResult && isOfPackage ? undefined : false;
    }
    const isMemo = !isDropped && changes.every(({ before, key }) => before === undefined || isSize(key));
    if (hasChanged && !isMemo && !isBuiltInMethod(fn)) setters.add(fn);
    for (const { retract } of nested) retract?.();
    const facts = { isPatch, holdsArguments, hasVisibleEffect: hasChanged, hasOutput };
    const watch = (): (() => boolean) => watchWritten(changes, false);
    const sent = whole.args.map((arg) => (isOwnedData(arg) ? new ImportedBinding(ownerOf(arg)!) : arg));
    return tell(hear, { ...whole, args: sent, form, ...facts, watch }, changes);
  };

  return (outcome) => {
    hook.disable();
    inner = outer;
    const hasPrinted = endPrints();
    const isLater = outcome !== undefined && types.isPromise(outcome.result) && form.use !== "kept";
    const hasOutput = endOutputs();
    if (!outcome) return (outer?.push(...nested), false);
    if (!isLater || hasPrinted || hasOutput)
      return conclude(outcome.result, false, hasPrinted, hasOutput) !== false;
    // It may be used before it has been waited for.
    const [early, endLater] = [conclude(undefined, true), watchOutputs()];
    return () => {
      if (early) early();
      conclude(undefined, true, false, endLater());
    };
  };
}
