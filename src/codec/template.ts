import { type AnyFunction, capture, type Closure, editionOfModules, sourceOf } from "../capture";
import { haveSameItems } from "../support/lists";
import { encodeWith } from "./encode/encode";
import type { EncodeOptions, Encoder } from "./encode/encoder";
import { type Graph, newSharedValue, type SharedValue } from "./graph";
import type { Node } from "./nodes";
import { pack } from "./pack";
import { modulesOf } from "./packages/package-objects";
import { reachable } from "./walk";

/** What can be told of a function object, apart from what it captures, in a few comparisons. */
function surfaceOf(fn: AnyFunction, isClass: boolean): unknown[] {
  const { name, prototype } = fn as { name: string; prototype?: object };
  const surface: unknown[] = [name, prototype, Reflect.ownKeys(fn).length];
  if (!prototype) return surface;
  surface.push(Object.getPrototypeOf(prototype), Reflect.ownKeys(prototype).length);
  for (const holder of isClass ? [fn, prototype] : []) {
    for (const key of Reflect.ownKeys(holder)) {
      const { value, get, set } = Object.getOwnPropertyDescriptor(holder, key)!;
      surface.push(value ?? get, set);
    }
  }
  return surface;
}

/** Notices whether properties have been put on functions, or methods replaced. */
export function watchSurfaces(functions: [fn: AnyFunction, isClass: boolean][]): () => boolean {
  if (functions.length === 0) return () => true;
  const surfaces = functions.map(([fn, isClass]) => surfaceOf(fn, isClass));
  return () =>
    functions.every(([fn, isClass], index) => haveSameItems(surfaceOf(fn, isClass), surfaces[index]));
}

/** Whether the function at a graph's root could see its own properties: something captures it, or it has a name of its own. */
export function canReachItself({ root }: Graph, fn: AnyFunction): boolean {
  return (
    fn.prototype !== undefined ||
    NAMED_ASYNC.test(sourceOf(fn)) ||
    [...reachable([root])].some(({ fields }) => fields.includes(root))
  );
}

/** The one kind of function that has such a name and no prototype. */
const NAMED_ASYNC = /^async\b[^(]*\bfunction\b/;

/** Whether a node is code with no state of its own: nothing in it can change but the variables that it captures. */
export function isPureCode(node: Node): boolean {
  const { tag } = node;
  return (
    tag === "text" ||
    (tag === "import" && node.tables.length === 0) ||
    tag === "app" ||
    tag === "made" ||
    tag === "resource" ||
    (tag === "function" && !node.props && !node.prototypeProps)
  );
}

/** The snapshot of a function and all that it reaches, which many calls share. */
export class Template {
  readonly graph: Graph;
  /** It reaches no data. Otherwise it holds only for calls between which no other code runs. */
  readonly isPure: boolean;
  /** It reaches objects that arguments may share with it: its own, or those that a package holds. */
  readonly hasData: boolean;
  /** The part of a cache key that it makes. */
  digest?: string;
  private readonly closures: Encoder["closures"];
  private readonly areSurfacesSame: () => boolean;
  private readonly edition = editionOfModules();
  private packed?: SharedValue;

  constructor(fn: AnyFunction, options: EncodeOptions) {
    const encoder = encodeWith(options, (each) => each.field(fn, undefined, { text: "" }, true));
    this.graph = encoder.graph;
    this.isPure = [...encoder.visits.values()].every(({ node }) => isPureCode(node));
    this.hasData = !this.isPure || modulesOf(this.graph.named).size > 0;
    this.closures = encoder.closures;
    const seen = this.closures.filter((_, index) => index > 0 || canReachItself(this.graph, fn));
    this.areSurfacesSame = watchSurfaces(
      !this.isPure ? [] : seen.map((each) => [each.fn, each.closure.analysis.isClass]),
    );
  }

  get shared(): SharedValue {
    return (this.packed ??= newSharedValue(pack(this.graph.root)));
  }

  isCurrent(): boolean {
    if (this.edition !== editionOfModules()) return false;
    for (const { fn, closure, values } of this.closures) {
      const { code, unbound } = closure.analysis;
      if (unbound.length > 0 && (capture(fn) as { closure?: Closure }).closure !== closure) return false;
      if (code.slots.length > 0 && !haveSameItems(closure.read(), values)) return false;
    }
    return this.areSurfacesSame();
  }
}

/** How many calls go by before a function that reached data is looked at again. */
const RETRY_AFTER = 100;

const templates = new WeakMap<AnyFunction, Template | number>();

/** The template of a function that reaches only code and primitives. Checking it costs far less than making it. */
export function templateOf<T>(
  fn: AnyFunction,
  user: T,
  optionsOf: (user: T) => EncodeOptions,
): Template | undefined {
  const known = templates.get(fn);
  if (known instanceof Template && known.isCurrent()) return known;
  if (typeof known === "number" && known > 0) return void templates.set(fn, known - 1);
  templates.set(fn, RETRY_AFTER);
  const template = tryTemplate(fn, optionsOf(user));
  if (!template?.isPure) return undefined;
  templates.set(fn, template);
  return template;
}

/** Nothing, if the function must be copied with each call. That is also where errors are raised. */
export function tryTemplate(fn: AnyFunction, options: EncodeOptions): Template | undefined {
  try {
    const template = new Template(fn, options);
    // Futures and files make each call's snapshot its own.
    return template.graph.futures.length + template.graph.files.length === 0 ? template : undefined;
  } catch {
    return undefined;
  }
}
