import type { AnyFunction } from "../../capture";
import {
  canReachItself,
  changedCapture,
  codeOf,
  decode,
  type Decoded,
  type DecodeOptions,
  type Graph,
  type Identity,
  isAsDecoded,
  isClass,
  isPureCode,
  type KnownValues,
  type Node,
  type Packed,
  reachable,
  type SharedValue,
  unpack,
  watchSurfaces,
} from "../../codec";
import { remember } from "../../support/memo";

/** A function that has been made again here, and all those that came with it, by their sender's ids. */
export class DecodedFunctions {
  readonly revived = new Map<number, unknown>();
  private decoded?: Decoded;
  private known?: Map<unknown, Identity>;

  /** The options for decoding a part of the call. What has functions is followed, to see what the task changes. */
  decoding({ identities, codes, shared }: Packed): DecodeOptions {
    if (
      identities.length + codes.length === 0 &&
      shared.every(({ packed }) => packed.identities.length === 0)
    )
      return {};
    return { revived: this.revived, into: (this.decoded ??= { made: new Map(), functions: new Map() }) };
  }

  /** For one that serves many tasks, since none can change it. */
  stopFollowing(): void {
    this.decoded = undefined;
  }

  changedCapture(fn: unknown): string | undefined {
    return this.decoded && changedCapture(this.decoded, fn);
  }

  /** For the encoder of the result. An object stands for the kernel's own only while it is as that was. */
  identities(): KnownValues {
    if (this.known?.size !== this.revived.size)
      this.known = new Map(Array.from(this.revived, ([id, value]) => [value, { id }]));
    const { known, decoded } = this;
    const get = (value: unknown): Identity | undefined => {
      const identity = known.get(value);
      return identity && typeof value === "object" && decoded && !isAsDecoded(identity, decoded)
        ? undefined
        : identity;
    };
    return { get };
  }
}

interface LiveFunction {
  fn: AnyFunction;
  functions: DecodedFunctions;
}

interface Prepared {
  graph: Graph;
  /** No task can leave anything in it for the next, short of putting properties on its functions. */
  isStateless: boolean;
  live?: LiveFunction & { isUntouched(): boolean };
}

const prepared = new WeakMap<SharedValue, Prepared>();

const keepsNothing = (node: Node): boolean =>
  isPureCode(node) &&
  (node.tag !== "function" || codeOf(node).slots.every((slot) => !slot.isWritten && slot.kind !== "private"));

function prepare(shared: SharedValue): Prepared {
  const graph = unpack(shared.packed);
  return {
    graph,
    isStateless: [...reachable([graph.root], ({ tag }) => tag !== "text")].every(keepsNothing),
  };
}

/** The function of the last task, if it can serve again. */
export function reusedFunction(shared: SharedValue): LiveFunction | undefined {
  const live = prepared.get(shared)?.live;
  return live?.isUntouched() ? live : undefined;
}

/** An app's function for one task, kept for the next if that cannot be told and `mayReuse`. */
export function functionOf(
  shared: SharedValue,
  mayReuse: boolean,
  functions: DecodedFunctions,
  options: DecodeOptions,
): LiveFunction {
  const entry = remember(prepared, shared, () => prepare(shared));
  const fn = decode(entry.graph.root, { ...functions.decoding(shared.packed), ...options }) as AnyFunction;
  if (!entry.isStateless || !mayReuse) return { fn, functions };
  const revived = (node: Node): AnyFunction => functions.revived.get(node.identity!.id) as AnyFunction;
  functions.stopFollowing();
  const { root, named } = entry.graph;
  const nodes = named.filter(
    (node) => node.tag === "function" && revived(node) && (node !== root || canReachItself(entry.graph, fn)),
  );
  const isUntouched = watchSurfaces(nodes.map((node) => [revived(node), isClass(node)]));
  entry.live = { fn, functions, isUntouched };
  return entry.live;
}
