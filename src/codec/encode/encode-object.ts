import { types } from "node:util";
import { findExport, findKnownExport, type ImportRef, isObject } from "../../capture";
import { isError, ownValue, readSafely } from "../../support/text";
import { isInWebAssembly } from "../adapters/web-assembly";
import {
  builtinNamed,
  classesOf,
  classOfPrototype,
  hiddenStateOf,
  nameOfKind,
  rebuildRecipe,
  scriptOf,
  VIEW_TYPES,
} from "../builtins";
import { collectionOf, tableOf } from "../bulk/root";
import { expandBulk } from "../bulk/write";
import { prototypeOf } from "../decode/guards";
import { become, type Field, makeNode, Node, PROP, type Tag } from "../nodes";
import { placeInPool, stateOfClass } from "../packages/package-identity";
import { bytesNode, requireUnshared } from "./encode-bytes";
import type { Encoder } from "./encoder";
import { HiddenField, hiddenFieldsOf } from "./hidden-fields";
import { extraKeys, hasHoles, ownKeys } from "./lists";
import { Refusal, stepToEntry, type Visit } from "./visit";

/** An error's class is worth shipping in full: it is what `catch` looks at. */
const strictly = (visit: Visit): Visit =>
  visit.node.tag === "error" ? { ...visit, node: new Node("object", []), isLenient: false } : visit;

/** A `props` node, which keeps getters, setters and attributes; `null` if there is nothing to keep. */
export function encodeProperties(
  encoder: Encoder,
  visit: Visit,
  holder: object,
  keys: (string | symbol)[],
): Field {
  const isExtensible = Object.isExtensible(holder);
  const hidden = holder === visit.value ? visit.hidden : undefined;
  if (keys.length === 0 && isExtensible && !hidden) return null;
  // All are read first, since a getter may change the others.
  const properties = keys.map((key) => [key, Object.getOwnPropertyDescriptor(holder, key)!] as const);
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
function moduleRef(value: object): ImportRef | undefined {
  const direct = findExport(value);
  if (direct) return direct;
  const inner = ownValue(value, "default");
  const ref = isObject(inner) ? findExport(inner) : undefined;
  if (ref?.path.length !== 0) return undefined;
  const isWrapper =
    types.isModuleNamespaceObject(value) ||
    ownKeys(value).every((key) => {
      const { get, value: held } = Object.getOwnPropertyDescriptor(value, key)!;
      return key === "default" || get !== undefined || held === readSafely(inner as object, key);
    });
  return isWrapper ? { ...ref, isWrapped: true } : undefined;
}

function expandRecord(encoder: Encoder, visit: Visit, value: object, prototype: object | null): void {
  const { fields } = visit.node;
  const keys = ownKeys(value);
  const table = tableOf(visit, keys);
  if (table) {
    fields.push(encodePrototype(encoder, visit, prototype, Object.prototype), null);
    return expandBulk(encoder, visit, table);
  }
  const values: unknown[] = [];
  let isPlain = !visit.hidden && Object.isExtensible(value);
  let hasCode = false;
  for (const key of keys) {
    const property = Object.getOwnPropertyDescriptor(value, key)!;
    isPlain &&= property.writable === true && property.enumerable === true && property.configurable === true;
    hasCode ||= typeof property.value === "function" || property.get !== undefined;
    values.push(property.value);
  }
  // Plain data is copied even if a package exports it, so that a change to it is seen.
  const ref = hasCode && moduleRef(value);
  if (ref) return encoder.import(visit, ref);
  const owner = hasCode && classOfPrototype(value);
  if (owner)
    return void become(visit.node, "prototype", {
      owner: encoder.field(owner, visit, { text: ".constructor" }),
    });
  fields.push(encodePrototype(encoder, visit, prototype, Object.prototype));
  if (!isPlain) return void fields.push(encodeProperties(encoder, visit, value, keys));
  fields.push(null);
  for (let i = 0; i < keys.length; i++)
    fields.push(encoder.field(keys[i], visit, keys[i]), encoder.field(values[i], visit, keys[i]));
}

function expandArray(encoder: Encoder, visit: Visit, array: unknown[], prototype: object | null): void {
  const { node } = visit;
  const isDense = !hasHoles(array);
  const root = isDense ? collectionOf(visit, "array") : undefined;
  if (!root && array.length - 1 in array && 1 in array) encoder.checkSize(array.length);
  node.tag = isDense ? "array" : "sparse";
  const keys = isDense ? extraKeys(array) : Reflect.ownKeys(array).filter((key) => key !== "length");
  const props = encodeProperties(encoder, visit, array, keys);
  if (!Object.isExtensible(array) && !Object.isFrozen(array))
    (props as Node<"props">).isExtensible = Object.isSealed(array) ? "sealed" : "fixed";
  node.fields = [encodePrototype(encoder, visit, prototype, Array.prototype), props];
  if (root) return expandBulk(encoder, visit, root);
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
    props: encodeProperties(encoder, visit, view, keys),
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
  const keys = Object.getOwnPropertyNames(error).filter((key) => typeof ownValue(error, key) !== "function");
  const owners = classesOf(error).filter((owner) => scriptOf(owner) !== undefined);
  const hidden = hiddenFieldsOf(error, owners);
  if (hidden?.length) visit.hidden = hidden;
  // Its tag comes first, since that makes the encoder lenient with what it holds.
  const node = become(visit.node, "error", { prototype: null, props: null });
  node.prototype = encodePrototype(encoder, visit, prototype, Error.prototype);
  node.props = encodeProperties(encoder, visit, error, keys);
}

type Content = [tag: Tag, usual: { prototype: object }, fields: Field[]];

/** For a built-in that keeps its content out of sight. */
function contentOf(encoder: Encoder, visit: Visit, value: object): Content | undefined {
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
  if (hidden === "private" && !classOfPrototype(value)) {
    const fields = hiddenFieldsOf(value, classesOf(value));
    if (!fields) throw new Refusal(`${nameOfKind(value)} whose #private members cannot be told`);
    if (fields.length > 0) visit.hidden = fields;
  }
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
  const content: Content | undefined = root
    ? [kind, kind === "map" ? Map : Set, []]
    : contentOf(encoder, visit, value);
  if (!content) return expandRecord(encoder, visit, value, prototype);
  const [tag, usual, fields] = content;
  // The characters of a string object, and its length, come with it.
  const keys = types.isStringObject(value)
    ? extraKeys(value as unknown as string).filter((key) => key !== "length")
    : Reflect.ownKeys(value).filter((key) => tag !== "regexp" || key !== "lastIndex");
  const head = [
    encodePrototype(encoder, visit, prototype, usual.prototype),
    encodeProperties(encoder, visit, value, keys),
  ];
  visit.node.tag = tag;
  visit.node.fields = head.concat(fields);
  if (root) expandBulk(encoder, visit, root);
}
