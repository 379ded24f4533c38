import { inspect } from "node:util";
import { type AnyFunction, Site, watchCaptures } from "../capture";
import {
  encode,
  ENCODING,
  type Encoding,
  identityOf,
  newSharedValue,
  pack,
  type SharedValue,
} from "../codec";
import { currentScope, type ResourceDefinition, shipping } from "../engine";
import { optionChecker, requireFunction } from "../support/validate";
import { ResourceHandle, ResourceInstance } from "../workers";
import { currentEngine, requireCell } from "./engine";

/** A value that each worker makes for itself. Pass it to an app, or await it inside one. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- a name for users to write
export interface Resource<T> extends PromiseLike<T> {}

const checkOptions = optionChecker((is) => ({ dispose: is.fn, readonly: is.flag }));
const OF_DISPOSE = shipping("the `dispose` of a resource", "Let it use only the value that it is given.");

class KernelResource extends ResourceHandle {
  readonly #create: AnyFunction;
  readonly #dispose: AnyFunction | undefined;
  readonly #isReadonly: boolean;
  readonly #definition: ResourceDefinition;
  #shipped?: SharedValue;
  #isCurrent?: () => boolean;

  constructor(
    create: AnyFunction,
    dispose: AnyFunction | undefined,
    isReadonly: boolean,
    site: Site,
    name = site.assignedName(),
  ) {
    super();
    [this.#create, this.#dispose, this.#isReadonly] = [create, dispose, isReadonly];
    const place = site.locate();
    this.#definition = {
      id: identityOf(this).id,
      name,
      place: `${place?.script.name} ${place?.line} ${place?.column}`,
      owner: currentScope().owner,
    };
    currentEngine().resources.define(this.#definition, this);
  }

  /** The kernel's own, for cells, join apps and `inline()`. */
  get instance(): ResourceInstance {
    const definition = this.#definition;
    if (definition.instance?.exists && this.#isCurrent!()) return definition.instance;
    void definition.instance?.dispose();
    currentEngine().resources.noteUse(definition);
    this.#isCurrent = watchCaptures(this.#create);
    return (definition.instance = new ResourceInstance(
      this.#create,
      () => this.#dispose,
      () => {},
      this.#isReadonly ? undefined : (definition.name ?? "a resource"),
    ));
  }

  get [ENCODING](): Encoding {
    const dispose = (): SharedValue => {
      currentEngine().resources.noteUse(this.#definition);
      return (this.#shipped ??= newSharedValue(pack(encode(this.#dispose ?? null, "", OF_DISPOSE).root)));
    };
    return { as: "resource", create: this.#create, dispose, isReadonly: this.#isReadonly };
  }

  /** The arguments of `remakeResource` for one like it. */
  static partsOf(value: unknown): unknown[] | undefined {
    return value instanceof KernelResource
      ? [value.#create, value.#dispose, value.#definition.name, value.#isReadonly]
      : undefined;
  }

  [inspect.custom](): string {
    return `[Resource${this.#definition.name ? `: ${this.#definition.name}` : ""}]`;
  }
}

export const partsOfResource = KernelResource.partsOf;

export const remakeResource = (
  create: AnyFunction,
  dispose?: AnyFunction,
  name?: string,
  isReadonly = false,
): unknown => new KernelResource(create, dispose, isReadonly, new Site(), name);

/**
 * A value that is made at most once on each worker, when a task there first needs it, and never copied:
 * a model, a connection. As an argument, the app receives the value; captured, it is awaited.
 *
 * @example
 * const model = resource(() => pipeline("feature-extraction", name), { dispose: (m) => m.dispose() });
 * const embed = app(async (text: string) => (await (await model)(text)).tolist());
 */
export function resource<T>(
  create: () => T,
  options: {
    dispose?(value: Awaited<T>): unknown;
    /** Using it does not change it, as with a model. Only then is a cached cell that uses it stored. */
    readonly?: boolean;
  } = {},
): Resource<Awaited<T>> {
  requireFunction(create, "resource()");
  checkOptions(options, "resource()");
  requireCell("resource()");
  const made = new KernelResource(create, options.dispose, options.readonly === true, new Site(resource));
  return made as Resource<Awaited<T>>;
}
