// Tells from the stack whether what is being read will outlast the task, and who will hold it.
import { readFileSync } from "node:fs";
import path from "node:path";
import { withScripts } from "../capture/inspector";
import { packageDirOf } from "../capture/packages";
import { toPath } from "../capture/scripts";
import { type AnyNode, nodesAround, parse } from "../capture/syntax";
import { ValueFlow } from "../capture/value-flow";
import { sha256 } from "../support/hash";
import { remember } from "../support/memo";
import { isLibraryFile, isPackageFile } from "../support/places";
import { isWorker } from "../support/role";

export type Frame = NodeJS.CallSite;

/** Stand for the global object, and for the resources that the task has used. */
export const [GLOBALS, RESOURCES] = ["globalThis", "resources"];

export interface Keepers {
  /** A package's `package.json`, a local module, `GLOBALS` or `RESOURCES`. */
  names: Set<string>;
  /** A module is being loaded, so this will not be read again. */
  isLoading: boolean;
}

/** A package's cache is often filled far from the read, behind promises and generators. */
const CACHING = /cache|memoi[sz]/i;
const LARGEST_PARSED = 2e6;

export const fileOfFrame = (frame: Frame | undefined): string =>
  toPath(frame?.getScriptNameOrSourceURL() ?? "");
const isLoader = (frame: Frame | undefined): boolean =>
  fileOfFrame(frame).startsWith("node:internal/modules/");
export const manifestOf = (file: string): string => path.join(packageDirOf(file), "package.json");

/** Several reads mostly come from one script, and a syntax tree is too large to keep for each. */
let last: { hash: string; text: string; parsed?: [AnyNode, ValueFlow] } | undefined;

export function textOfFrame(frame: Frame): string {
  const hash = frame.getScriptHash();
  if (last?.hash === hash) return last.text;
  const file = fileOfFrame(frame);
  let text: string | undefined;
  try {
    if (path.isAbsolute(file)) text = readFileSync(file, "utf8");
  } catch {
    // V8 still has it.
  }
  if (text === undefined || sha256(text) !== hash)
    text = withScripts(
      (scripts, textOf) => scripts.filter((each) => each.hash === hash).map(textOf)[0] ?? "",
    );
  last = { hash, text };
  return text;
}

function parsed(text: string): [AnyNode, ValueFlow] {
  let program;
  try {
    program = parse(text);
  } catch {
    program = parse(text, true);
  }
  return [program, new ValueFlow(program)];
}

const [storesAt, mentionsCache] = [new Map<string, string | undefined>(), new Map<string, boolean>()];

/** The name under which a frame's function puts away what its present call gives. */
function storeOf(frame: Frame): string | undefined {
  return remember(storesAt, `${frame.getScriptHash()} ${frame.getPosition()}`, () => {
    try {
      const text = textOfFrame(frame);
      if (text.length > LARGEST_PARSED) return "this";
      const [program, flow] = (last!.parsed ??= parsed(text));
      const around = nodesAround(program, frame.getPosition());
      const call = around.findLast(({ type }) => /^(Call|New|Await)Expression$/.test(type));
      // The read of a variable is no call.
      return [around.at(-1), call].reduce<string | undefined>(
        (found, node) => found ?? (node && flow.keeperOf(node)),
        undefined,
      );
    } catch {
      return "this";
    }
  });
}

const packageKeeps = (frame: Frame): boolean =>
  remember(mentionsCache, frame.getScriptHash(), () => CACHING.test(textOfFrame(frame))) ||
  storeOf(frame) !== undefined;

/** `frames` are those of a read. Unless `isLasting`, it counts only while a module loads. */
export function keepersOf(frames: Frame[], isLasting: boolean, hasResources: boolean): Keepers {
  const keepers: Keepers = { names: new Set(), isLoading: false };
  const packages: Frame[] = [];
  const users: Frame[] = [];
  for (const [at, frame] of frames.entries()) {
    const file = fileOfFrame(frame);
    if (file === "" || file.startsWith("node:")) continue;
    // A hook in Node's loader.
    if (isLibraryFile(file) && isLoader(frames[at - 1]) && isLoader(frames[at + 1])) continue;
    if (isLibraryFile(file) || /[\\/]node_modules[\\/]tslab[\\/]/.test(file)) {
      // What the library and the kernel have a package read is their own business.
      if (users.length === 0 && !frame.getFunctionName()?.startsWith("enterApp")) packages.length = 0;
      break;
    }
    const isOfPackage = isPackageFile(file);
    // Node keeps a module that a package loads.
    if (isLoader(frames[at - 1]) && packages.length + users.length === 0) {
      if (!isOfPackage || !isLasting) return keepers;
      return { names: new Set([manifestOf(file)]), isLoading: true };
    }
    (isOfPackage && users.length === 0 ? packages : users).push(frame);
    if (!isLoader(frames[at + 1])) continue;
    if (!isOfPackage && !isWorker()) break;
    const all = [...packages.map(fileOfFrame), file];
    return {
      names: new Set(all.map((each) => (isPackageFile(each) ? manifestOf(each) : each))),
      isLoading: true,
    };
  }
  if (!isLasting) return keepers;
  for (const frame of packages) if (packageKeeps(frame)) keepers.names.add(manifestOf(fileOfFrame(frame)));
  for (const frame of users) {
    const file = fileOfFrame(frame);
    // In the kernel, what the user's own variables hold is in the key.
    const name = hasResources || (isWorker() && !isPackageFile(file)) ? storeOf(frame) : undefined;
    if (name === undefined) continue;
    if (/^global(This)?$/.test(name)) keepers.names.add(GLOBALS);
    else keepers.names.add(file).add(RESOURCES);
  }
  return keepers;
}
