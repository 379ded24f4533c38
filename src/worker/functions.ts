import type { AnyFunction } from "../capture/closure";
import { decode } from "../codec/decode";
import { reachable } from "../codec/digest";
import { codeOf, type Graph, type Identity, type SharedValue } from "../codec/graph";
import { unpack } from "../codec/pack";
import { canReachItself, isPureCode, watchSurfaces } from "../codec/template";
import { remember } from "../support/memo";

/** A function that has been made again here, and all those that came with it, by their sender's ids. */
export class Revival {
  readonly revived = new Map<number, unknown>();
  private known?: Map<unknown, Identity>;

  /** For the encoder of the result. */
  identities(): Map<unknown, Identity> {
    if (this.known?.size === this.revived.size) return this.known;
    return (this.known = new Map(Array.from(this.revived, ([id, value]) => [value, { id }])));
  }
}

interface Prepared {
  graph: Graph;
  /** No task can leave anything in it for the next, short of putting properties on its functions. */
  isStateless: boolean;
  live?: { fn: AnyFunction; revival: Revival; isUntouched(): boolean };
}

const prepared = new WeakMap<SharedValue, Prepared>();

function prepare(shared: SharedValue): Prepared {
  const graph = unpack(shared.packed);
  const isStateless = [...reachable([graph.root])].every((node) => {
    return (
      isPureCode(node) &&
      (node.tag !== "function" ||
        codeOf(node).slots.every((slot) => !slot.isWritten && slot.kind !== "private"))
    );
  });
  return { graph, isStateless };
}

/** An app's function for one task: the same as last time if that cannot be told and `mayReuse`, else a fresh copy. */
export function functionOf(shared: SharedValue, mayReuse: boolean): { fn: AnyFunction; revival: Revival } {
  const entry = remember(prepared, shared, () => prepare(shared));
  if (mayReuse && entry.live?.isUntouched()) return entry.live;
  const revival = new Revival();
  const fn = decode(entry.graph.root, { revived: revival.revived }) as AnyFunction;
  if (!entry.isStateless || !mayReuse) return { fn, revival };
  const functions = entry.graph.named.filter(
    (node) => node.tag === "function" && (node !== entry.graph.root || canReachItself(entry.graph, fn)),
  );
  const isUntouched = watchSurfaces(
    functions.map((node) => [
      revival.revived.get(node.identity!.id) as AnyFunction,
      /^class\b/.test(codeOf(node).text),
    ]),
  );
  entry.live = { fn, revival, isUntouched };
  return entry.live;
}
