import type { ChildProcess } from "node:child_process";
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import path from "node:path";
import { fileURLToPath } from "node:url";
import threads from "node:worker_threads";
import { watchLoadsWith } from "../../capture";
import { outputs } from "../../support/outputs";
import { isPackageFile } from "../../support/paths";
import { isOwnKernel, isWorker } from "../../support/role";
import { isUnseen } from "../../support/unseen";
import { currentFileLog, jobContext } from "../worker/context";
import { type FileOperation, isWrite, outerCaller } from "./file-log";
import type { ReadTracker } from "./tracker";
import { watchVariables } from "./watch-variables";

type Method = (...args: unknown[]) => unknown;

/** What a function does with each of its leading arguments. */
type Uses = (FileOperation | "open" | undefined)[];

const each = (names: string[], uses: Uses): Record<string, Uses> =>
  Object.fromEntries(names.map((name) => [name, uses]));

/** Node's own file functions. Not every Node has them all. */
export const USES: Record<string, Uses> = {
  ...each(["open", "openFileHandle", "readFileUtf8", "writeFileUtf8"], ["open"]),
  ...each(["ReadFileJob", "WriteFileJob"], ["open"]),
  ...each(["unlink", "rmdir", "rmSync", "mkdir"], ["write"]),
  ...each(["chmod", "chown", "lchown", "utimes", "lutimes", "mkdtemp", "mkstemp", "statfs"], ["none"]),
  ...each(["copyFile", "link", "cpSyncOverrideFile"], ["content", "write"]),
  ...each(["cpSyncCopyDir", "CpDirJob"], ["whole", "write"]),
  ...each(["access", "existsSync"], ["presence"]),
  ...each(["lstat", "readlink"], ["link"]),
  ...{ stat: ["size"], realpath: ["target"], readdir: ["listing"], readdirRecursive: ["tree"] },
  ...{ rename: ["write", "write"], symlink: [undefined, "write"], cpSyncCheckPaths: ["none", "none"] },
};

const { O_WRONLY, O_RDWR, O_TRUNC, O_APPEND } = fs.constants;

function flagsIn(name: string, args: unknown[]): number {
  if (name !== "writeFile") return args[name === "writeFileUtf8" ? 2 : 1] as number;
  const { flag = "w" } = Object(args[2]) as { flag?: string | number };
  return typeof flag === "number" ? flag : O_WRONLY | (flag.includes("a") ? O_APPEND : 0);
}

function useOfOpen(name: string, args: unknown[]): FileOperation {
  const flags = flagsIn(name, args);
  if (flags & (O_WRONLY | O_TRUNC)) return flags & O_APPEND ? "append" : "write";
  return flags & O_RDWR ? "update" : "content";
}

function pathIn(argument: unknown): string | undefined {
  if (argument instanceof URL) return fileURLToPath(argument);
  return typeof argument === "string" || Buffer.isBuffer(argument) ? String(argument) : undefined;
}

/** Node's bindings, which lie under every form of a function, however early a package took it. */
function binding(name: string): Record<string, Method> {
  return (process as unknown as { binding(name: string): Record<string, Method> }).binding(name);
}

/**
 * From now on, what a task does with files, variables and commands goes to its `FileLog`, if it has one. A thread
 * gives `processFolder`, and its relative paths then hold even when its process has moved.
 */
export function watchReads(tracker: ReadTracker, processFolder?: () => string): void {
  const watch = (holder: Record<string, Method>, name: string, uses: Uses): void => {
    const original = holder[name];
    if (!original) return;
    holder[name] = function watched(this: unknown, ...args: unknown[]) {
      if (isUnseen() && !new.target) return Reflect.apply(original, this, args);
      const [job, files] = [jobContext.getStore(), currentFileLog()];
      const cwd = job?.cwd;
      if (outputs.watchers > 0 && uses.some((use) => isWrite(use === "open" ? useOfOpen(name, args) : use)))
        outputs.lasting += Number(outerCaller(watched) !== "library");
      // Outside tasks and cells, the library's own looks at files must stay quick.
      const mayKeep = job ? !job.keepsNothing : files !== undefined || uses[0] === "open";
      for (let at = 0; (files || cwd || mayKeep) && at < uses.length; at++) {
        const [use, file] = [uses[at], pathIn(args[at])];
        if (!use || !file) continue;
        if (cwd && cwd !== processFolder!()) args[at] = path.resolve(cwd, file);
        const exact = use === "open" ? useOfOpen(name, args) : use;
        const isOwn = files?.note(file, exact, watched) === "library";
        if (mayKeep && !isOwn) tracker.noteFile(file, exact, watched);
      }
      return new.target ? Reflect.construct(original, args) : Reflect.apply(original, this, args);
    };
    Object.defineProperties(holder[name], Object.getOwnPropertyDescriptors(original));
  };
  for (const [name, uses] of Object.entries(USES)) watch(binding("fs"), name, uses);
  // These have bindings that are out of reach.
  for (const holder of [fs, fs.promises] as unknown as Record<string, Method>[]) {
    for (const name of ["opendir", "opendirSync"]) watch(holder, name, ["tree"]);
    watch(holder, "openAsBlob", ["content"]);
  }
  // Node took these classes for its callback functions before anything could watch them.
  if (binding("fs").ReadFileJob) {
    watch(fs as unknown as Record<string, Method>, "readFile", ["content"]);
    watch(fs as unknown as Record<string, Method>, "writeFile", ["open"]);
  }
  watchNativeReaders();
  syncBuiltinESMExports();
  watchVariables(tracker);
  watchLoadsWith((...load) => tracker.noteLoad(...load));
  watchCommands();
  watchSqlite();
}

function watchNativeReaders(): void {
  const { loadEnvFile } = process;
  process.loadEnvFile = function watched(given) {
    const file = pathIn(given ?? ".env");
    if (file) currentFileLog()?.note(file, "content", watched);
    return loadEnvFile(given);
  };
  // A script may hold the class from before, and it would then be no export of Node's.
  if (!isWorker() && !isOwnKernel()) return;
  // A thread has bindings of its own, so it counts as another program.
  threads.Worker = new Proxy(threads.Worker, {
    construct: function watched(target, args: ConstructorParameters<typeof threads.Worker>, newTarget) {
      const [files, [given, options]] = [currentFileLog(), args];
      const script = given instanceof URL && given.protocol !== "file:" ? undefined : pathIn(given);
      if (files && script && !isPackageFile(script) && outerCaller(watched) !== "library")
        files.noteCommand([process.execPath, ...(options?.eval ? ["-e"] : []), script]);
      return Reflect.construct(target, args, newTarget);
    },
  });
}

/** `node:sqlite` opens its files in native code. A database says where it is, and its SQL may name others. */
function watchSqlite(): void {
  const { emitWarning } = process;
  // That it is experimental is nothing to those who do not use it.
  process.emitWarning = () => {};
  const sqlite = process.getBuiltinModule("node:sqlite") as
    { DatabaseSync: { prototype: Record<string, Method> } } | undefined;
  process.emitWarning = emitWarning;
  const prototype = sqlite?.DatabaseSync.prototype;
  for (const name of prototype ? ["prepare", "exec"] : []) {
    const original = prototype![name];
    prototype![name] = function watched(
      this: { isOpen?: boolean; location?(): string | null },
      ...args: unknown[]
    ) {
      const files = currentFileLog();
      const file = files && this.isOpen && this.location?.();
      if (file) files.noteDatabase(file, watched);
      files?.noteArguments(args);
      return Reflect.apply(original, this, args);
    };
  }
}

interface Spawning {
  args: string[];
  /** `exec` and `execFile` give null. */
  cwd?: string | null;
  detached?: boolean;
}

function watchCommands(): void {
  const { prototype } = (require("node:child_process") as typeof import("node:child_process")).ChildProcess;
  for (const holder of [prototype as unknown as Record<string, Method>, binding("spawn_sync")]) {
    const original = holder.spawn;
    holder.spawn = function spawn(this: unknown, ...args: unknown[]) {
      const [job, files, options] = [jobContext.getStore(), currentFileLog(), args[0] as Spawning];
      if (outputs.watchers > 0 && outerCaller(spawn) !== "library") outputs.lasting++;
      const caller = job || files ? outerCaller(spawn) : undefined;
      const isTheirs = caller !== undefined && caller !== "library";
      if (isTheirs) files?.noteCommand(options.args, options.cwd || undefined);
      const result = Reflect.apply(original, this, args);
      if (this instanceof prototype.constructor && isTheirs)
        job?.spawned?.(this as ChildProcess, options.detached === true, caller === "package");
      return result;
    };
  }
}

/** The library's own, which open only its files. */
const OWN_ADDONS = /[\\/]node_modules[\\/](@?koffi|@koromix|@libsql)[\\/]/;

/** Others may be called millions of times, and have no business with files. */
const OF_FILES = /read|write|scan|sink|load|save|open|file/i;

function watchedNative(fn: Method, receiverFor = (self: unknown) => self): Method {
  return new Proxy(fn, {
    apply(target, self, args) {
      currentFileLog()?.noteArguments(args);
      return Reflect.apply(target, receiverFor(self), args);
    },
  });
}

function watchMethods(prototype: object): void {
  for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype)))
    if (typeof value === "function" && OF_FILES.test(name))
      Reflect.set(prototype, name, watchedNative(value));
}

/** Native code reads where it cannot be watched, so the texts that an addon's functions are given are searched for paths. */
export function watchAddons(): void {
  const { dlopen } = process;
  process.dlopen = (module, ...rest) => {
    dlopen(module, ...rest);
    const holder = module as { exports: object };
    const addon = holder.exports;
    if (typeof addon !== "object" || addon === null || (!isWorker() && OWN_ADDONS.test(rest[0]))) return;
    const members: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(addon);
    for (const [name, member] of Object.entries(members)) {
      const { value, get } = member;
      if (get) member.get = get.bind(addon);
      if (typeof value !== "function") continue;
      // A class must stay itself.
      if (/^[a-z]/.test(name))
        member.value = watchedNative(value, (self) => (self === holder.exports ? addon : self));
      else watchMethods(Object(value.prototype));
    }
    if (Object.getPrototypeOf(addon) === Object.prototype)
      holder.exports = Object.create(Object.prototype, members);
  };
}
