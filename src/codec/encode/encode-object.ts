import { types } from "node:util";
import { definingScript, findExport, findKnownExport, type ImportRef } from "../../capture";
import { isError, readSafely } from "../../support/text";
import { isInWebAssembly } from "../adapters/web-assembly";
import {
  builtinNamed,
  classesOf,
  classOfPrototype,
  hiddenStateOf,
  nameOfKind,
  rebuildRecipe,
  VIEW_TYPES,
} from "../builtins";
import { collectionOf, tableOf } from "../bulk/root";
import { MOST_RECORD_KEYS } from "../bulk/weight";
import { expandBulk } from "../bulk/write";
import { prototypeOf } from "../decode/guards";
import { become, type Field, makeNode, Node, PROP, type Tag } from "../nodes";
import { placeInPool, stateOfClass } from "../packages/package-identity";
import { bytesNode, requireUnshared } from "./encode-bytes";
import type { Encoder } from "./encoder";
import { HiddenField, hiddenFieldsOf } from "./hidden-fields";
import { extraKeys, hasHoles, ownKeys } from "./lists";
import { Refusal, stepToEntry, type Visit } from "./visit";

type OwnProperty = [key: string | symbol, descriptor: PropertyDescriptor];

export function ownProperties(value: object, keys = Reflect.ownKeys(value)): OwnProperty[] {
  return keys.map((key) => [key, Object.getOwnPropertyDescriptor(value, key)!]);
}

/** An error's class is worth shipping in full: it is what `catch` looks at. */
const strictly = (visit: Visit): Visit =>
  visit.node.tag === "error" ? { ...visit, node: new Node("object", []), isLenient: false } : visit;

/** A `props` node, which keeps getters, setters and attributes; `null` if there is nothing to keep. */
export function encodeProperties(
  encoder: Encoder,
  visit: Visit,
  holder: object,
  properties: OwnProperty[],
): Field {
  const isExtensible = Object.isExtensible(holder);
  const hidden = holder === visit.value ? visit.hidden : undefined;
  if (properties.length === 0 && isExtensible && !hidden) return null;
  const fields: Field[] = [isExtensible];
  for (const field of hidden ?? [])
    fields.push(
      encoder.field(field, strictly(visit), { text: "" }),
      0,
      encoder.field(field.get(holder), visit, { text: `.${field.name}` }),
      null,
    );
  for (const [key, { enumerable, writable, configurable, ...parts }] of properties) {
    const flags = (enumerable ? PROP.enumerable : 0) | (configurable ? PROP.configurable : 0);
    fields.push(encoder.field(key, visit, key));
    if ("value" in parts) {
      fields.push(flags | (writable ? PROP.writable : 0), encoder.field(parts.value, visit, key), null);
    } else if (visit.isLenient || visit.node.tag === "error") {
      fields.push(flags | PROP.writable, encoder.field(readSafely(holder, key), visit, key), null);
    } else {
      fields.push(
        flags | PROP.accessor,
        encoder.field(parts.get, visit, key),
        encoder.field(parts.set, visit, key),
      );
    }
  }
  return new Node("props", fields);
}

function encodePrototype(encoder: Encoder, visit: Visit, prototype: object | null, usual: object): Field {
  if (prototype === usual) return null;
  if (prototype === null) return false;
  const from = strictly(visit);
  const owner = classOfPrototype(prototype);
  if (owner) return encoder.field(owner, from, { text: ".constructor" });
  return makeNode("inherits", { base: encoder.field(prototype, from, { text: ".__proto__" }) });
}

/** The import for a module, or for the object that `import * as` wraps one in. */
function moduleRef(value: object, find: (value: object) => ImportRef | undefined): ImportRef | undefined {
  const direct = find(value);
  if (direct) return direct;
  const inner: unknown = Object.getOwnPropertyDescriptor(value, "default")?.value;
  const ref = inner === Object(inner) ? find(inner as object) : undefined;
  if (ref?.path.length !== 0) return undefined;
  const isWrapper =
    types.isModuleNamespaceObject(value) ||
    ownProperties(value).every(([key, { get, value: held }]) => {
      return key === "default" || get !== undefined || held === readSafely(inner as object, key);
    });
  return isWrapper ? { ...ref, isWrapped: true } : undefined;
}

/** The commonest object: only ordinary properties, none of them code. Returns false for any other. */
function expandData(encoder: Encoder, visit: Visit, value: object, prototype: object | null): boolean {
  const keys = ownKeys(value);
  if (keys.length > MOST_RECORD_KEYS) {
    const table = tableOf(visit, keys);
    if (table) {
      expandBulk(encoder, visit, table, [encodePrototype(encoder, visit, prototype, Object.prototype), null]);
      return true;
    }
  }
  const values: unknown[] = [];
  for (const key of keys) {
    const property = Object.getOwnPropertyDescriptor(value, key)!;
    if (
      !property.writable ||
      !property.enumerable ||
      !property.configurable ||
      typeof property.value === "function"
    )
      return false;
    values.push(property.value);
  }
  if (!Object.isExtensible(value)) return false;
  const { fields } = visit.node;
  fields.push(encodePrototype(encoder, visit, prototype, Object.prototype), null);
  for (let i = 0; i < keys.length; i++)
    fields.push(encoder.field(keys[i], visit, keys[i]), encoder.field(values[i], visit, keys[i]));
  return true;
}

function expandRecord(encoder: Encoder, visit: Visit, value: object, prototype: object | null): void {
  if (!visit.hidden && expandData(encoder, visit, value, prototype)) return;
  const properties = ownProperties(value);
  let isPlain = Object.isExtensible(value) && !visit.hidden;
  let hasCode = false;
  for (const [, property] of properties) {
    isPlain &&= property.writable === true && property.enumerable === true && property.configurable === true;
    hasCode ||= typeof property.value === "function" || property.get !== undefined;
  }
  // Plain data is copied even if a package exports it, so that a change to it is seen.
  const ref = hasCode ? moduleRef(value, findExport) : undefined;
  if (ref) return encoder.import(visit, ref);
  const owner = hasCode ? classOfPrototype(value) : undefined;
  if (owner)
    return void become(visit.node, "prototype", {
      owner: encoder.field(owner, visit, { text: ".constructor" }),
    });
  const { fields } = visit.node;
  fields.push(encodePrototype(encoder, visit, prototype, Object.prototype));
  fields.push(isPlain ? null : encodeProperties(encoder, visit, value, properties));
  if (!isPlain) return;
  for (const [key, property] of properties) {
    fields.push(encoder.field(key, visit, key), encoder.field(property.value, visit, key));
  }
}

function expandArray(encoder: Encoder, visit: Visit, array: unknown[], prototype: object | null): void {
  const { node } = visit;
  const isDense = !hasHoles(array);
  const root = isDense ? collectionOf(visit, "array") : undefined;
  if (!root && array.length - 1 in array && 1 in array) encoder.checkSize(array.length);
  node.tag = isDense ? "array" : "sparse";
  const keys = isDense ? extraKeys(array) : Reflect.ownKeys(array).filter((key) => key !== "length");
  const props = encodeProperties(encoder, visit, array, ownProperties(array, keys));
  if (!Object.isExtensible(array) && !Object.isFrozen(array))
    (props as Node<"props">).isExtensible = Object.isSealed(array) ? "sealed" : "fixed";
  node.fields = [encodePrototype(encoder, visit, prototype, Array.prototype), props];
  if (root) return expandBulk(encoder, visit, root, node.fields);
  if (!isDense) return void node.fields.push(array.length);
  for (let index = 0; index < array.length; index++)
    node.fields.push(encoder.field(array[index], visit, index));
}

function expandView(encoder: Encoder, visit: Visit, view: ArrayBufferView, prototype: object | null): void {
  const type = VIEW_TYPES.find((name) => view instanceof builtinNamed(name))!;
  const keys = types.isDataView(view) ? Reflect.ownKeys(view) : extraKeys(view as Uint8Array);
  const isWhole = view.byteLength === view.buffer.byteLength;
  requireUnshared(view.buffer);
  const node = become(visit.node, "view", {
    prototype: encodePrototype(encoder, visit, prototype, builtinNamed(type).prototype as object),
    props: encodeProperties(encoder, visit, view, ownProperties(view, keys)),
    type,
    buffer: isWhole ? encoder.field(view.buffer, visit, "buffer") : null,
  });
  // It must go on sharing its memory.
  if (!isWhole && encoder.isKnown(view.buffer)) encoder.field(view.buffer, visit, "buffer");
  if (!isWhole) encoder.partialViews.push({ node, view });
}

function expandError(encoder: Encoder, visit: Visit, error: Error): void {
  // Node's own errors have classes that only pass themselves off as their base.
  let prototype = Object.getPrototypeOf(error) as object | null;
  while (prototype && !classOfPrototype(prototype))
    prototype = Object.getPrototypeOf(prototype) as object | null;
  const keys = Reflect.ownKeys(error).filter((key) => {
    return (
      typeof key === "string" && typeof Object.getOwnPropertyDescriptor(error, key)!.value !== "function"
    );
  });
  const owners = classesOf(error).filter((owner) => !(definingScript(owner) ?? "node:").startsWith("node:"));
  const hidden = hiddenFieldsOf(error, owners);
  if (hidden?.length) visit.hidden = hidden;
  // Its tag comes first, since that makes the encoder lenient with what it holds.
  const node = become(visit.node, "error", { prototype: null, props: null });
  node.prototype = encodePrototype(encoder, visit, prototype, Error.prototype);
  node.props = encodeProperties(encoder, visit, error, ownProperties(error, keys));
}

/** The tag, usual class and content of a built-in that keeps its content out of sight. */
function contentOf(
  encoder: Encoder,
  visit: Visit,
  value: object,
): [Tag, { prototype: object }, Field[]] | undefined {
  const fields: Field[] = [];
  if (types.isMap(value)) {
    Map.prototype.forEach.call(value, (item: unknown, key: unknown) => {
      fields.push(
        encoder.field(key, visit, { text: ".keys()" }),
        encoder.field(item, visit, stepToEntry(key)),
      );
    });
    return ["map", Map, fields];
  }
  if (types.isSet(value)) {
    Set.prototype.forEach.call(value, (item: unknown) =>
      fields.push(encoder.field(item, visit, fields.length)),
    );
    return ["set", Set, fields];
  }
  if (types.isDate(value)) return ["date", Date, [Date.prototype.getTime.call(value)]];
  if (types.isRegExp(value)) return ["regexp", RegExp, [value.source, value.flags, value.lastIndex]];
  if (types.isBoxedPrimitive(value))
    return ["boxed", Object(value.valueOf()).constructor, [value.valueOf() as Field]];
  return undefined;
}

function noteHiddenFields(visit: Visit, value: object): void {
  const fields = hiddenFieldsOf(value, classesOf(value));
  if (!fields) throw new Refusal(`${nameOfKind(value)} whose #private members cannot be told`);
  if (fields.length > 0) visit.hidden = fields;
}

function expandInterned(
  encoder: Encoder,
  visit: Visit,
  prototype: object,
  pool: ImportRef,
  key: unknown,
): void {
  const [copy, table] = [new Node("object", []), new Node("import", [])];
  expandRecord(encoder, { ...visit, node: copy }, visit.value as object, prototype);
  encoder.import({ ...visit, value: pool, node: table }, pool);
  become(visit.node, "interned", { copy, pool: table, key: key as Field });
}

/** Fills in the node of anything that is an object and not a function. */
export function expandObject(encoder: Encoder, visit: Visit, value: object): void {
  const prototype = prototypeOf(value);
  if (prototype === Object.prototype || prototype === null) {
    if (types.isExternal(value)) throw new Refusal("a native handle");
    return expandRecord(encoder, visit, value, prototype);
  }
  if (prototype === Array.prototype && Array.isArray(value))
    return expandArray(encoder, visit, value, prototype);
  if (types.isAnyArrayBuffer(value)) return void bytesNode(encoder, visit.node, value);

  if (value instanceof HiddenField) {
    const owner = encoder.field(value.owner, visit.parent, { text: ".constructor" });
    return void become(visit.node, "hidden", { owner, name: value.name });
  }

  const recipe = rebuildRecipe(value);
  if (recipe) {
    const [type, json] = [recipe.type, JSON.stringify(recipe.args)];
    return void become(visit.node, "rebuilt", { prototype: null, props: null, type, json });
  }
  if (isError(value) && !classOfPrototype(value)) return expandError(encoder, visit, value);

  const hidden = hiddenStateOf(prototype, (fn) => encoder.isKnown(fn));
  const ref = hidden ? findExport(value) : findKnownExport(value);
  if (ref && (hidden || !(types.isMap(value) || types.isSet(value)))) return encoder.import(visit, ref);
  if (hidden === "native") throw new Refusal(nameOfKind(value));
  if (hidden === "private" && !classOfPrototype(value)) noteHiddenFields(visit, value);
  if (isInWebAssembly(value)) throw new Refusal(`${nameOfKind(value)} that lives in WebAssembly's memory`);
  const state = classOfPrototype(value) ? undefined : stateOfClass(prototype, encoder);
  const place = !visit.hidden && placeInPool(value, state);
  if (place) return expandInterned(encoder, visit, prototype, ...place);
  expandInstance(encoder, visit, value, prototype);
  if (state && visit.node.tag !== "import") encoder.meet(visit, state, value);
}

function expandInstance(encoder: Encoder, visit: Visit, value: object, prototype: object): void {
  if (Array.isArray(value)) return expandArray(encoder, visit, value, prototype);
  if (ArrayBuffer.isView(value)) return expandView(encoder, visit, value, prototype);
  const kind = types.isMap(value) ? "map" : types.isSet(value) ? "set" : undefined;
  const root = kind && collectionOf(visit, kind);
  if (root)
    return expandBulk(encoder, visit, root, [
      encodePrototype(encoder, visit, prototype, (kind === "map" ? Map : Set).prototype),
      encodeProperties(encoder, visit, value, ownProperties(value)),
    ]);
  const content = contentOf(encoder, visit, value);
  if (!content) return expandRecord(encoder, visit, value, prototype);
  const [tag, usual, fields] = content;
  // The characters of a string object, and its length, come with it.
  const keys = types.isStringObject(value)
    ? extraKeys(value as unknown as string).filter((key) => key !== "length")
    : Reflect.ownKeys(value).filter((key) => tag !== "regexp" || key !== "lastIndex");
  const head = [
    encodePrototype(encoder, visit, prototype, usual.prototype),
    encodeProperties(encoder, visit, value, ownProperties(value, keys)),
  ];
  visit.node.tag = tag;
  visit.node.fields = head.concat(fields);
}
