// The properties in which a package may be given an object, by quick patterns. `slots.ts` judges one that has got one.
import { types } from "node:util";
import { type AnyFunction, sourceOf } from "./closure";
import { privateKeysOf } from "./internals";
import type { Place } from "./places";
import type { Turn } from "./routes";
import { membersAssignedIn } from "./usage";

/** What a file assigns by the holder's name, and what the holder's methods assign to `this`. */
function namesGivenTo(holder: object, { turn, name }: Place, file: string): string[] {
  const names = [...(membersAssignedIn(file).get(turn ? name : "exports") ?? [])];
  const prototype = Object.getPrototypeOf(holder) as object | null;
  const isInstance = typeof holder === "object" && prototype !== null && prototype !== Object.prototype;
  for (const owner of isInstance && !types.isProxy(prototype) ? [holder, prototype] : [holder])
    for (const key of Object.getOwnPropertyNames(owner)) {
      const value: unknown = Object.getOwnPropertyDescriptor(owner, key)!.value;
      // The `this` of a constructor is another object.
      if (typeof value !== "function" || types.isProxy(value) || /^(constructor$|[A-Z])/.test(key)) continue;
      for (const [, each] of sourceOf(value as AnyFunction).matchAll(/\bthis\.([\w$]+)\s*=[^=]/g))
        names.push(each);
    }
  return names;
}

/** Some of them may not exist yet. */
export function assignableKeysOf(holder: object, place: Place, file: string): [PropertyKey, Turn][] {
  if (!place.isFixed || Array.isArray(holder) || Object.isFrozen(holder)) return [];
  const { holdings, turn, from } = place;
  const isNear = turn?.[0] !== "prototype" && (!turn || place.isVariable || !(from as Place).turn);
  const keys = new Set<string | symbol>(Object.keys(holder));
  for (const key of privateKeysOf(holder) ?? []) if (key.description?.startsWith("#")) keys.add(key);
  if (isNear) for (const name of namesGivenTo(holder, place, file)) if (!(name in holder)) keys.add(name);
  return [...keys].flatMap((key): [PropertyKey, Turn][] => {
    const isPrivate = typeof key === "symbol";
    const name = isPrivate ? key.description!.slice(1) : key;
    const isRenewed = holdings.uses(name, "renewed");
    const isRead = (["compared", "returned", "passed"] as const).some((use) => holdings.uses(name, use));
    const isShown = isNear && place.isPublic && holdings.uses(name, "assigned");
    if (!isRenewed && !isRead && !isShown) return [];
    if (!isPrivate && Object.getOwnPropertyDescriptor(holder, key)?.get) return [];
    const value: unknown = Reflect.get(holder, key);
    if (value !== undefined && typeof value !== "object") return [];
    if (value && !isRenewed && !isRead) return [];
    if (!holdings.uses(name, "assigned") && !(isNear && (!value || isRenewed))) return [];
    return [[key, isPrivate ? ["private", key.description!] : ["property", key]]];
  });
}
