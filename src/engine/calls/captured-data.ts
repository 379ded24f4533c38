// A retry takes the present code of its app and helpers, and the data that they had at the call.
import { types } from "node:util";
import type { AnyFunction, Code, Slot } from "../../capture";
import {
  awaitableIn,
  capturesOf,
  codeOf,
  digest,
  encode,
  type EncodeOptions,
  type Field,
  type Graph,
  hasTag,
  identityOf,
  isNode,
  pairsOf,
  reachable,
  settled,
  unboxed,
  withTag,
} from "../../codec";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { firstIdOf, type TaskCall, taskOf } from "../tasks/task";
import { encodeOptions } from "./encode-options";

const CODE = /^(function|bound|made|app|import|resource)$/;

/** An object that has nothing but functions is a way to group helpers. */
function isCode(held: Field): boolean {
  if (!isNode(held)) return false;
  if (held.tag !== "object" || held.prototype !== null) return CODE.test(held.tag);
  const members = pairsOf(held).map(([, member]) => settled(member));
  return members.length > 0 && members.every((member) => isNode(member) && CODE.test(member.tag));
}

const isModule = (value: unknown): boolean =>
  types.isModuleNamespaceObject(value) ||
  (!types.isProxy(value) && Object.hasOwn(Object(value), "__esModule"));

const isOfCell = ({ script }: Code): boolean => !/[\\/]/.test(script);

/**
 * The keys under which a variable is looked for. A cell's names are the same for all functions. Another variable goes with its
 * function or, if a cell has defined that anew, with its name. Those of a module that has been edited are part of its code.
 */
function keysOf(fn: AnyFunction, code: Code, { kind, name, holder }: Slot): string[] {
  if (isPackageFile(code.script) || isLibraryFile(code.script)) return [];
  if (kind === "global" || (holder === "exports" && isOfCell(code))) return [name];
  if (kind !== "variable") return [];
  return [`${name} #${identityOf(fn).id}`, ...(isOfCell(code) ? [`${name} ${fn.name}()`] : [])];
}

/** Each variable of the user's functions in a snapshot, with its keys. */
function variablesIn({ named }: Graph): { name: string; keys: string[]; held: Field }[] {
  return withTag(named, "function").flatMap((node) =>
    capturesOf(node).flatMap(([slot, field]) => {
      const [keys, held] = [keysOf(node.identity!.value as AnyFunction, codeOf(node), slot), unboxed(field)];
      const isUnset = hasTag(field, "box") && field.uninitialised;
      const isData =
        keys.length > 0 && !isUnset && !isCode(held) && !(isNode(held) && isModule(held.identity?.value));
      return isData ? { name: slot.name, keys, held } : [];
    }),
  );
}

/** A future is the same when its task has been run again. */
function digestOfData(held: Field): string {
  return digest(held, {
    mask: (node) =>
      node.tag === "promise" && hasTag(node.value, "future")
        ? String(firstIdOf(taskOf(awaitableIn(node.value)) ?? { id: 0 }))
        : node.tag === "function"
          ? codeOf(node).digest
          : undefined,
  });
}

/** A snapshot of a call's function as it is now. Nothing, if it cannot be copied. */
export function snapshotOfCode(call: TaskCall, fn: AnyFunction): Graph | undefined {
  try {
    return encode(fn, "", { ...encodeOptions(call, true), viewOf: undefined });
  } catch {
    return undefined;
  }
}

const latestOfApp = new WeakMap<AnyFunction, { graph: Graph | undefined; until: number }>();

/** For a task of the kernel, which has no copy of its captures, when it fails. Failures in quick succession share one. */
export function noteCaptures(call: TaskCall): void {
  const [{ fn }, startedAt] = [call.spec, performance.now()];
  const last = latestOfApp.get(fn);
  if (!last || startedAt > last.until) {
    const graph = snapshotOfCode(call, fn);
    latestOfApp.set(fn, { graph, until: startedAt + 10 * (performance.now() - startedAt) });
  }
  call.captures = latestOfApp.get(fn)!.graph;
}

/** The data that a call had captured, beside what its app would capture now. */
export class CapturedData {
  /** The variables that now hold something else. */
  readonly changed: string[];
  /** `undefined`, for a key that several variables have. */
  private readonly byKey = new Map<string, { held: Field } | undefined>();

  /** With no `present` snapshot, there is no telling which have changed. */
  constructor(then: Graph, present: Graph | undefined) {
    for (const { keys, held } of variablesIn(then))
      for (const key of keys)
        this.byKey.set(key, !this.byKey.has(key) || !key.endsWith("()") ? { held } : undefined);
    const changed = new Set<string>();
    for (const { name, keys, held } of present ? variablesIn(present) : []) {
      const old = this.find(keys);
      if (!old || changed.has(name) || digestOfData(old.held) === digestOfData(held)) continue;
      changed.add(name);
      // A constant would come back as the live object, with its changes.
      for (const node of reachable([old.held], ({ tag }) => !CODE.test(tag)))
        if (!CODE.test(node.tag) && !/^(symbol|known)$/.test(node.tag)) node.identity = undefined;
    }
    this.changed = [...changed];
  }

  /** For the codec's `viewOf`. */
  view(valueOf: (held: Field) => unknown): NonNullable<EncodeOptions["viewOf"]> {
    return (closure, fn) => ({
      analysis: closure.analysis,
      placeOf: (index) => closure.placeOf(index),
      read: (owner) =>
        closure.read(owner).map((value, index) => {
          const { code } = closure.analysis;
          const old =
            typeof value !== "function" && !isModule(value) && this.find(keysOf(fn, code, code.slots[index]));
          return old ? valueOf(old.held) : value;
        }),
    });
  }

  private find(keys: string[]): { held: Field } | undefined {
    return keys.map((key) => this.byKey.get(key)).find((found) => found);
  }
}
