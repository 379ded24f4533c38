import { types } from "node:util";
import {
  definingScript,
  findKnownExport,
  forEachPart,
  isObject,
  isWeak,
  sizeOfCollection,
  sourceOf,
} from "../../capture";
import { sha256 } from "../../support/hash";
import { isPackageFile } from "../../support/paths";
import { makerOf } from "../builtins";

const MOST_PARTS = 5000;

/** What stands for an object beside its parts. Nothing if its state cannot be seen. */
function labelOf(value: object): string | undefined {
  if (types.isProxy(value) || types.isPromise(value) || types.isAnyArrayBuffer(value)) return undefined;
  if (typeof value === "function") {
    const isUsers = !findKnownExport(value) && !isPackageFile(definingScript(value) ?? "");
    return isUsers ? undefined : sourceOf(value).slice(0, 200);
  }
  if (ArrayBuffer.isView(value) && value.byteLength > MOST_PARTS) return undefined;
  if (sizeOfCollection(value) > MOST_PARTS) return undefined;
  const prototype = Object.getPrototypeOf(value) as object | null;
  const kind = `${prototype && makerOf(prototype)?.name} ${Object.isFrozen(value)}`;
  if (types.isDate(value)) return kind + Date.prototype.getTime.call(value);
  return types.isRegExp(value) ? `${kind}/${value.source}/${value.flags}` : kind;
}

/** A hash by which two processes can tell that they hold the like. Nothing for a value that is large, or cannot be seen into. */
export function contentHashOf(root: object | symbol): string | undefined {
  if (typeof root === "symbol") return String(root);
  const numbers = new Map<object, number>([[root, 0]]);
  const parts: unknown[] = [];
  for (const value of numbers.keys()) {
    const head = labelOf(value);
    if (head === undefined || parts.push(head) > MOST_PARTS) return undefined;
    if (typeof value === "function" || isWeak(value)) continue;
    forEachPart(value, ([kind, name], part) => {
      if (kind === "prototype") return;
      if (isObject(part) && !numbers.has(part)) numbers.set(part, numbers.size);
      parts.push(name, isObject(part) ? numbers.get(part) : typeof part + String(part));
    });
  }
  return sha256(JSON.stringify(parts)).slice(0, 20);
}
