// What an instance holds where its properties do not show it: in `#private` fields, or in its class's weak collections.
import { types } from "node:util";
import {
  type AnyFunction,
  inspectFunction,
  isWeak,
  parseFunction,
  privateKeysOf,
  sourceOf,
  variableIn,
  withSampleInstance,
} from "../../capture";
import { SerializationError } from "../../support/errors";
import { remember } from "../../support/memo";

export class HiddenField {
  constructor(
    readonly owner: AnyFunction,
    /** `#name`, `BRAND`, or the variable that holds the collection. */
    readonly name: string,
    readonly get: (instance: object) => unknown = () => undefined,
    readonly set: (instance: object, value: unknown) => void = () => {},
    /** Whether an instance is in the collection. */
    readonly has: (instance: object) => boolean = () => false,
  ) {}
}

/** The mark that lets an instance use its class's private methods. */
const BRAND = "#";
/** As people write it, and as TypeScript, esbuild and Babel lower a private member. */
const KEYED_BY_THIS = /([\w$]+)\.(?:set|add)\(this\b|(?:privateAdd|InitSpec)\(this, ?([\w$]+)/g;

const declared = new Map<string, string[]>();

/** In the order in which V8 defines them. */
export function privateNamesOf(owner: AnyFunction): string[] {
  const source = sourceOf(owner);
  if (!source.startsWith("class") || !/#[\p{ID_Start}$_]/u.test(source)) return [];
  return remember(declared, source, () => {
    const { node } = parseFunction(source);
    const names = (node.type === "ClassExpression" ? node.body.body : []).flatMap((member) =>
      "key" in member && member.key.type === "PrivateIdentifier" && !member.static
        ? member.type === "MethodDefinition"
          ? BRAND
          : `#${member.key.name}`
        : [],
    );
    return [...(names.includes(BRAND) ? [BRAND] : []), ...names.filter((name) => name !== BRAND)];
  });
}

const ofCollections = new WeakMap<AnyFunction, HiddenField[]>();
const collections = new WeakSet<object>();

/** Whether a class that has been looked at keeps its instances' fields in this weak collection. */
export const holdsFields = (collection: object): boolean => collections.has(collection);

export function collectionFieldsOf(owner: AnyFunction): HiddenField[] {
  return remember(ofCollections, owner, () => {
    const names = new Set(
      Array.from(sourceOf(owner).matchAll(KEYED_BY_THIS), (match) => match[1] ?? match[2]),
    );
    const scopes = names.size > 0 ? inspectFunction(owner).scopes : [];
    return [...names].flatMap((name) => {
      const held = variableIn(scopes, name);
      if (!isWeak(held)) return [];
      collections.add(held);
      const [get, set]: [HiddenField["get"], HiddenField["set"]] = types.isWeakMap(held)
        ? [(instance) => held.get(instance), (instance, value) => held.set(instance, value)]
        : [() => undefined, (instance) => held.add(instance)];
      return new HiddenField(owner, name, get, set, (instance) => held.has(instance));
    });
  });
}

type Keyed = Record<symbol, unknown>;

/** Its subclasses define their fields on the object that it is given. */
class Stamp {
  constructor(instance: object) {
    return instance;
  }
}

function privateField(owner: AnyFunction, name: string, key: symbol, sample: object): HiddenField {
  // A brand's value is V8's own, and is only ever moved from one object to another.
  const branded =
    name === BRAND
      ? new (class extends Stamp {
          [key] = (sample as Keyed)[key];
        })({})
      : undefined;
  const Field = class extends Stamp {
    [key] = (branded as Keyed | undefined)?.[key];
  };
  const set = (instance: object, value: unknown): void => {
    new Field(instance);
    if (!branded) (instance as Keyed)[key] = value;
  };
  return new HiddenField(owner, name, (instance) => (branded ? undefined : (instance as Keyed)[key]), set);
}

const ofPrivates = new WeakMap<AnyFunction, HiddenField[]>();

/** Learns the keys of some classes, base first, from an object that has the members of just those. */
function learn(owners: AnyFunction[], sample: object): boolean {
  const [keys, names] = [privateKeysOf(sample), owners.flatMap(privateNamesOf)];
  if (
    keys?.length !== names.length ||
    names.some((name, at) => name !== BRAND && name !== keys[at].description)
  )
    return false;
  for (const owner of owners) {
    const own = keys.splice(0, privateNamesOf(owner).length);
    remember(ofPrivates, owner, () =>
      privateNamesOf(owner).map((name, at) => privateField(owner, name, own[at], sample)),
    );
  }
  return true;
}

/** The fields that an instance of these classes has, base first. Nothing if they cannot be told. */
export function hiddenFieldsOf(instance: object, owners: AnyFunction[]): HiddenField[] | undefined {
  const count = owners.reduce(
    (sum, owner) => sum + (ofPrivates.get(owner) ?? privateNamesOf(owner)).length,
    0,
  );
  const present = count > 0 ? privateKeysOf(instance)?.length : 0;
  if (
    present !== 0 &&
    (present !== count || !(owners.every((owner) => ofPrivates.has(owner)) || learn(owners, instance)))
  )
    return undefined;
  return owners.flatMap((owner) => [
    ...(present > 0 ? ofPrivates.get(owner)! : []),
    ...collectionFieldsOf(owner).filter((field) => field.has(instance)),
  ]);
}

export function hiddenField(owner: AnyFunction, name: string): HiddenField {
  const isPrivate = name.startsWith("#");
  if (isPrivate && !ofPrivates.has(owner)) withSampleInstance(owner, (sample) => learn([owner], sample));
  const field = (isPrivate ? ofPrivates.get(owner) : collectionFieldsOf(owner))?.find(
    (each) => each.name === name,
  );
  if (field) return field;
  throw new SerializationError(
    `A ${owner.name} cannot be given its private members here without running its constructor.\n` +
      `Say how to copy one: serializer(${owner.name}, { pack: (value) => plainData, unpack: (plainData) => value }).`,
    "",
  );
}
