import { types } from "node:util";
import { ownValue } from "../../support/text";
import { type PathStep, spell, stepToEntry } from "../encode/visit";
import type { Members } from "./members";

function forEachChild(holder: object, take: (child: unknown, step: () => PathStep) => void): void {
  let index = 0;
  if (Array.isArray(holder)) for (; index < holder.length; index++) take(holder[index], () => index);
  else if (types.isSet(holder))
    for (const item of Set.prototype.values.call(holder)) {
      take(item, () => index);
      index++;
    }
  else if (types.isMap(holder))
    for (const [key, item] of Map.prototype.entries.call(holder)) {
      take(key, () => ({ text: ".keys()" }));
      take(item, () => stepToEntry(key));
    }
  else for (const key of Object.keys(holder)) take(ownValue(holder, key), () => key);
}

/** The way from a bulk's root to a value in it. It is searched for only when an error needs it. */
export class StepInBulk {
  constructor(
    private readonly root: object,
    private readonly members: Members,
    private readonly target: unknown,
  ) {}

  get text(): string {
    const holders = new Map<unknown, object | undefined>([[this.root, undefined]]);
    for (const holder of holders.keys()) {
      if (holders.has(this.target)) break;
      forEachChild(holder as object, (child) => {
        if ((child === this.target || this.members.has(child)) && !holders.has(child))
          holders.set(child, holder as object);
      });
    }
    let path = "";
    for (let at = this.target, holder; (holder = holders.get(at)); at = holder) {
      let text: string | undefined;
      forEachChild(holder, (child, step) => void (child === at && (text ??= spell(step()))));
      path = text + path;
    }
    return path;
  }
}
