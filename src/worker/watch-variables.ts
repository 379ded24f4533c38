// Notes the environment variables and the arguments that packages read. The user's own code is judged by its text.
import { ANY_VARIABLE, ARGUMENTS, digestOfVariable, isFollowed, type Surroundings } from "../files/variables";
import { framesOf } from "../support/callers";
import { remember } from "../support/memo";
import { isLibraryFile, isPackageFile } from "../support/places";
import { isWorker } from "../support/role";
import { currentFileLog, jobContext } from "./context";
import { fileOfFrame, type Frame, textOfFrame } from "./keepers";
import { assignedByPackages, keepVariable } from "./kept";

/** Asking who reads takes microseconds, and some packages read in their inner loops. So it is asked only so often. */
export const LOOKS = { afterLoad: 1000, inTask: 100 };

/** These look among the arguments for `--color`, or hand them to a `main` that is never called. */
const NOT_ARGUMENTS = /FORCE_COLOR|no-colou?r|WebAssembly|terminatorPos/;

const real = { env: process.env, argv: process.argv };
let looksLeft = 0;
let isBusy = false;

export const presentSurroundings = (): Surroundings =>
  looksLeft > 0
    ? { env: real.env, args: real.argv.slice(2) }
    : { env: process.env, args: process.argv.slice(2) };

const keptAs = new Map<string, string>();
let reader = "";

function note(name: string, callee: (...args: never[]) => unknown): void {
  if (isBusy || !isFollowed(name)) return;
  // One that the task has assigned itself is no input of it.
  const atStart = jobContext.getStore()?.env;
  if (atStart && name !== ARGUMENTS && atStart[name] !== real.env[name]) return;
  currentFileLog()?.variables.add(name);
  const value = name === ARGUMENTS ? `${real.argv}` : `${real.env[name]}`;
  if (keptAs.get(`${reader} ${name}`) === value) return;
  keptAs.set(`${reader} ${name}`, value);
  isBusy = true;
  try {
    keepVariable(name, digestOfVariable(name, { env: real.env, args: real.argv.slice(2) }), callee);
  } finally {
    isBusy = false;
  }
}

const views = new WeakMap<object, NodeJS.ProcessEnv>();
const behindView = new WeakMap<object, NodeJS.ProcessEnv>();

function viewOf(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  /** The names that a copy of the whole, as for a child process, has still to read. */
  let copying: (string | symbol)[] = [];
  const view = new Proxy(env, {
    ownKeys: () => (copying = Reflect.ownKeys(env)).slice(),
    get: function get(_, name) {
      const isCopied = copying[0] === name && copying.shift();
      if (typeof name === "string" && !(name in Object.prototype)) note(isCopied ? ANY_VARIABLE : name, get);
      return Reflect.get(env, name);
    },
    has: function has(_, name) {
      if (typeof name === "string") note(name, has);
      return name in env;
    },
    set: (_, name, value) => (assignedByPackages.add(name), Reflect.set(env, name, value)),
  });
  behindView.set(view, env);
  return view;
}

const verdicts = new Map<string, boolean>();

/** In the kernel a package must not be left holding the view, which could not be copied. */
function counts(part: "env" | "argv", frame: Frame): boolean {
  if (part === "env" && isWorker()) return true;
  return remember(verdicts, reader, () => {
    const [text, at] = [textOfFrame(frame), frame.getPosition()];
    return part === "env" ? /^env\s*(\??\.|\[)/.test(text.slice(at, at + 9)) : !NOT_ARGUMENTS.test(text);
  });
}

function stopWatching(): void {
  for (const [part, value] of Object.entries(real))
    Object.defineProperty(process, part, { value, writable: true, enumerable: true, configurable: true });
}

function watch(part: "env" | "argv"): void {
  Object.defineProperty(process, part, {
    enumerable: true,
    configurable: true,
    set: (value) => Reflect.set(real, part, behindView.get(value) ?? value),
    get: function get() {
      if (isBusy) return real[part];
      if (--looksLeft === 0) stopWatching();
      const [frame] = framesOf(get, 1);
      const file = fileOfFrame(frame);
      if (!isPackageFile(file) || isLibraryFile(file)) return real[part];
      reader = `${file} ${frame.getPosition()}`;
      isBusy = true;
      const isCounted = counts(part, frame);
      isBusy = false;
      if (isCounted && part === "env") return remember(views, real.env, () => viewOf(real.env));
      if (isCounted) note(ARGUMENTS, get);
      return real[part];
    },
  });
}

/** Watches the next so many uses of `process.env` and `process.argv`. */
export function watchVariables(looks: number): void {
  if (looksLeft === 0) {
    Object.assign(real, { env: behindView.get(process.env) ?? process.env, argv: process.argv });
    watch("env");
    watch("argv");
  }
  looksLeft = Math.max(looksLeft, looks);
}
