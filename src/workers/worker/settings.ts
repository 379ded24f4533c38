// A worker repeats the notebook's settings, and notices what its tasks do to them.
import {
  type Act,
  type AnyFunction,
  foldersOfModule,
  forgetModuleStates,
  listenForCalls,
  listenForSettings,
  notePackage,
  preloadImports,
  type Setting,
  standInFor,
} from "../../capture";
import { isCounter, modulesIn, unpackValue, type UsedCode } from "../../codec";
import { ConfigError, SerializationError } from "../../support/errors";
import { remember } from "../../support/memo";
import { offline, watchPrints } from "../../support/outputs";
import type { TaskEnvironment } from "../protocol/environment";
import { jobContext } from "./context";
import { enterApp } from "./perform";

/** A setting as it travels. Loading an `import` is all there is to it, and a `refusal` has its message for an argument. */
export type Repeated = [
  kind: Act["kind"] | "import" | "refusal",
  target: object,
  key?: PropertyKey,
  ...args: unknown[],
];

const foldersOfCode = new WeakMap<UsedCode, Set<string>>();

/** The packages that some code uses, with those that they depend on. */
function foldersOf(used: UsedCode): Set<string> {
  return remember(foldersOfCode, used, () => {
    const all = modulesIn(used).map(foldersOfModule);
    for (const [own] of all) if (own) notePackage(own);
    return new Set(all.flat());
  });
}

interface Made {
  text: string;
  signature: string;
  /** Nothing, if it is of a built-in. */
  folders?: Set<string>;
  /** The code that has made it with no statement of its own. */
  by?: string;
}

const describe = ({ form, ref, isPatch }: Setting): Made => ({
  text: form.text,
  signature: form.signature,
  folders: isPatch ? undefined : foldersOf({ codes: [], imports: [ref] }),
});

function repeat([kind, target, key, ...args]: Repeated, text: string): unknown {
  if (kind === "import") return undefined;
  if (kind === "refusal") {
    const get = (): never => {
      throw new SerializationError(args[0] as string, text);
    };
    const set = (value: unknown): unknown => Object.defineProperty(target, key!, { value, writable: true });
    return Reflect.defineProperty(target, key!, { get, set, configurable: true });
  }
  const use = kind === "call" || kind === "construct" ? "dropped" : "assignment";
  const form = { use, root: "package", isBare: key === undefined, text, signature: "" } as const;
  const standIn = standInFor(target, { ...form, key: typeof key === "string" ? key : "" });
  if (kind === "construct") return void Reflect.construct(standIn as AnyFunction, args);
  if (kind !== "call") return void Reflect.apply(Reflect[kind], undefined, [standIn, key, ...args]);
  return Reflect.apply(
    (key === undefined ? standIn : Reflect.get(standIn, key)) as AnyFunction,
    standIn,
    args,
  );
}

/** What it prints, or sends later, the kernel has printed or sent. */
function quietly(work: () => unknown): unknown {
  const end = watchPrints(() => {});
  try {
    return offline(work);
  } finally {
    end();
  }
}

const concerns = ({ folders }: Made, used: UsedCode): boolean =>
  !folders || [...foldersOf(used)].some((folder) => folders.has(folder));

/** Whether the code has a statement that makes the like setting. */
const makesItself = ({ signature, by }: Made, { codes }: UsedCode): boolean =>
  codes.some(
    ({ id, text, marks }) =>
      id === by ||
      text.includes(`|${signature}"`) ||
      marks?.some(([, , form]) => form.endsWith(`|${signature}`)),
  );

export class WorkerSettings {
  /** The positions of the setups that have been run here. One that assigns a global has its id, and is run again when that changes. */
  private readonly done = new Map<number, number | undefined>();
  private carried: (Made & { at: number; setting: Setting; hasMoved?: () => boolean })[] = [];
  /** What tasks have set, by its signature. Any later task may meet it. */
  private readonly leftovers = new Map<string, Made>();
  /** The position of the setup that is being run. */
  private repeating: number | undefined;
  private running = Promise.resolve();

  get hasAny(): boolean {
    return this.carried.length + this.leftovers.size > 0;
  }

  follow(): void {
    listenForCalls((fn) => {
      const job = jobContext.getStore();
      if (!isCounter(fn) || this.repeating !== undefined || job?.isScratch || job?.isOfResource) return;
      throw new ConfigError(
        `"${job?.name}" takes a value from the counter of ${fn.name}(). Each worker counts for itself, so tasks would repeat each other's values.\n` +
          "Pass the id as an argument, or use crypto.randomUUID(). If it need only be unique within the task, give the app { scratch: true }.",
      );
    });
    // What a resource sets as it is made is a part of it.
    listenForSettings(() =>
      this.repeating !== undefined || jobContext.getStore()?.isOfResource !== true
        ? (setting) => this.hear(setting)
        : undefined,
    );
  }

  /** Runs those of a task's setups that this worker has not yet run. One that fails is tried again before the next task. */
  runSetups({ setups }: TaskEnvironment, needed: number[] | undefined): Promise<void> | undefined {
    const isDue = (at: number): boolean =>
      !this.done.has(at) || (this.done.get(at) ?? setups[at].id) !== setups[at].id;
    if (!needed?.some(isDue)) return undefined;
    const runAll = async (): Promise<void> => {
      const isNew = needed.some((at) => !this.done.has(at));
      for (const at of needed.filter(isDue)) {
        const { packed } = setups[at];
        await preloadImports(packed.imports);
        const setup = unpackValue(packed) as AnyFunction | [text: string, ...Repeated];
        foldersOf(packed);
        [this.repeating, this.carried] = [at, this.carried.filter((each) => each.at !== at)];
        try {
          if (typeof setup === "function") await enterApp([setup, undefined, []]);
          else await quietly(() => repeat(setup.slice(1) as Repeated, setup[0]));
        } finally {
          this.repeating = undefined;
        }
        const isGlobal = Array.isArray(setup) && setup[1] === "set" && setup[2] === globalThis;
        this.done.set(at, isGlobal ? setups[at].id : undefined);
      }
      if (isNew) forgetModuleStates();
      for (const each of this.carried) each.hasMoved = each.setting.watch();
    };
    // Tasks that share the worker must not each run them.
    return (this.running = this.running.then(runAll, runAll));
  }

  /** To be called before a task's code runs. Says whether it would meet what another app has left here. */
  meetsLeftovers(used: UsedCode): boolean {
    foldersOf(used);
    for (const each of this.leftovers.values())
      if (concerns(each, used) && !makesItself(each, used)) return true;
    return false;
  }

  /** The error for a task that has moved on what a setting wrote, unless it makes that setting itself. */
  movedSetting(name: string, used: UsedCode): ConfigError | undefined {
    const moved = this.carried.filter((each) => concerns(each, used) && each.hasMoved?.());
    for (const each of moved) each.hasMoved = each.setting.watch();
    const own = [...this.leftovers.values()].filter((each) => !each.by && makesItself(each, used));
    const lost = moved.find(
      ({ folders }) =>
        !own.some(
          (each) => [...(each.folders ?? [])].some((one) => folders?.has(one)) || each.folders === folders,
        ),
    );
    if (!lost) return undefined;
    this.leftovers.set(lost.text, { ...lost, signature: "\0", by: used.codes[0]?.id });
    return new ConfigError(
      `"${name}" changes what \`${lost.text}\` has set, as a draw from a seeded generator does. Each worker has a copy of its own, ` +
        "so tasks would repeat each other's values.\nSeed inside the app, from an argument, or return what has changed. " +
        "If the change is only a memo, give the app { scratch: true }.",
    );
  }

  private hear(setting: Setting): void {
    if (this.repeating !== undefined)
      return void this.carried.push({ ...describe(setting), at: this.repeating, setting });
    // A new global, such as a memo, changes nothing that another app could rely on.
    if (
      setting.target === globalThis &&
      !this.carried.some((each) => each.setting.key === setting.key) &&
      typeof setting.args[0] !== "function"
    )
      return;
    this.leftovers.set(setting.form.signature, describe(setting));
  }
}
