import type { Site } from "../../capture";
import { isThenable } from "../../support/later";

export interface Mapping {
  fn: (item: unknown, index: number) => unknown;
  site: Site;
}

/** How to get one item of a sequence. Making one computes nothing. */
export type Item =
  | { kind: "value"; value: unknown }
  | { kind: "error"; error: unknown }
  | { kind: "mapped"; mapping: Mapping; index: number; of: Item }
  | { kind: "list"; items: Item[] }
  /** Only the kernel can get it. `evaluate` computes other items wherever the reader has them computed. */
  | { kind: "later"; get(evaluate: Evaluate, executor?: Labels): PromiseLike<unknown> };

/** Of the executors that the reader has asked for. */
export type Labels = string | string[];

export type Evaluate = (item: Item) => Promise<unknown>;

export function itemOf(value: unknown): Item {
  return isThenable(value) ? { kind: "later", get: () => value } : { kind: "value", value };
}

export function isReady(item: Item): boolean {
  while (item.kind === "mapped") item = item.of;
  return item.kind === "list" ? item.items.every(isReady) : item.kind === "value";
}

/** The same item with nothing left that needs the kernel. If a part of it has failed, it is that error. */
export async function makeReady(item: Item, evaluate: Evaluate, executor?: Labels): Promise<Item> {
  if (item.kind === "later") {
    return Promise.resolve(item.get(evaluate, executor)).then(
      (value): Item => ({ kind: "value", value }),
      (error): Item => ({ kind: "error", error }),
    );
  }
  if (item.kind === "mapped") {
    const of = await makeReady(item.of, evaluate, executor);
    return of.kind === "error" ? of : { ...item, of };
  }
  if (item.kind !== "list") return item;
  const items = await Promise.all(item.items.map((part) => makeReady(part, evaluate, executor)));
  return items.find(({ kind }) => kind === "error") ?? { kind: "list", items };
}
