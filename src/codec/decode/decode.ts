import { type AnyFunction, Box, loadImport, revive, type Revived, uninitialisedBox } from "../../capture";
import { DataFile } from "../../io";
import { ConfigError, SerializationError } from "../../support/errors";
import { remember } from "../../support/memo";
import { primeClassOf } from "../adapters/zod";
import { type Handle, isHandle } from "../blobs/bytes";
import { copyOf } from "../blobs/read";
import { builtinNamed } from "../builtins";
import { defineValue, emptyOf, valueBuilder } from "../bulk/build";
import { OpenBulk, type Outside } from "../bulk/read";
import { compactFactsOf } from "../compact";
import { type HiddenField, hiddenField } from "../encode/hidden-fields";
import { READONLY, sharedIn } from "../graph";
import {
  bytesIn,
  codeOf,
  type Field,
  FIRST_ITEM,
  hasTag,
  importOf,
  isNode,
  type Node,
  propertiesOf,
  propsIn,
  prototypeIn,
  settled,
  withTag,
} from "../nodes";
import { unpack } from "../pack";
import { originalAt } from "../packages/originals";
import { unseal } from "../seal";
import { textOf } from "../text";
import { reachable } from "../walk";
import {
  type Decoded,
  defineProperties,
  emptyBuiltin,
  fillTableOfModule,
  fillWeak,
  intern,
} from "./decode-parts";
import { readonlyValue } from "./readonly";

export interface DecodeOptions {
  into?: Decoded;
  /** Receives each function and symbol that is made again, by the id that its sender gave it. */
  revived?: Map<number, unknown>;
  /** What to put where the snapshot had a future, instead of its value. */
  future?(source: unknown): unknown;
  /** The bytes are used nowhere else, so they need not be copied. */
  ownsBytes?: boolean;
  /** Gives the buffer for large bytes, in place of a new copy. */
  lend?(handle: Handle): ArrayBufferLike;
  /** Gives this thread's own for a resource that was made elsewhere. */
  resource?(node: Node<"resource">): unknown;
  /** Gives the value of a resource. Without it, the resource stands in its place. */
  awaited?(resource: unknown): unknown;
  /** Makes a function again, if it is one that needs more than its code. */
  revive?(node: Node<"function">, boxed: number[], early: (slot: number) => unknown): Revived | undefined;
}

export function calledInsideApp(name: string): ConfigError {
  return new ConfigError(
    `app "${name}" was called inside another app, where it cannot start a task.\n` +
      "Make the outer one with joinApp, which may call apps, or call a plain function instead.",
  );
}

type Target = Record<PropertyKey, unknown>;

/** Makes every object empty first and fills it afterwards, so that cycles and deep nesting need no recursion. */
class Decoder implements Outside {
  private readonly made: Decoded["made"];
  private readonly unfilled = new Set<Node>();
  /** For serializers, which need their arguments whole: the nodes that are. */
  private whole?: Set<Node>;
  private passed?: Set<Node>;
  private functions?: Decoded["functions"];
  private bulks: Decoded["bulks"];
  /** Those of packages' classes. */
  private instances?: object[];
  private ownsBytes: boolean;

  constructor(private readonly options: DecodeOptions) {
    this.made = options.into?.made ?? new Map();
    this.functions = options.into?.functions;
    this.ownsBytes = options.ownsBytes === true;
  }

  decode(root: Field): unknown {
    const value = this.value(root);
    for (const node of this.unfilled) this.fillOnce(node);
    this.instances?.forEach(primeClassOf);
    return value;
  }

  private fillOnce(node: Node): void {
    if (this.unfilled.delete(node)) this.fill(node, this.made.get(node) as Target);
  }

  private unpackCustom(node: Node): unknown {
    const whole = (this.whole ??= new Set());
    // An import may bring its package's entries for this very value.
    const isEntered = (each: Node): boolean => each.tag !== "import" && !whole.has(each);
    if (reachable(node.fields, (each) => each.tag !== "function" && isEntered(each)).has(node))
      throw new SerializationError(
        "A serializer's `pack` gave data that holds the value itself.\nLeave the cycle out, and let `unpack` restore it.",
        "",
      );
    const [unpack, ...args] = this.values(node.fields);
    const under = reachable(node.fields, (each) => each !== node && isEntered(each));
    const parts = [...under].filter(({ tag }) => tag !== "import");
    parts.forEach((part) => this.fillOnce(part));
    parts.forEach((part) => whole.add(part));
    // It may have been met on the way, as a static member of its own class.
    return this.made.has(node) ? this.made.get(node) : (unpack as AnyFunction)(...args);
  }

  value(field: Field): unknown {
    if (!isNode(field)) return field;
    if (field.tag === "future") {
      return this.options.future && field.payload
        ? this.options.future(field.payload)
        : this.value(settled(field));
    }
    const made = this.made.get(field);
    if (made !== undefined) return made;
    const { identity } = field;
    const original = identity && (identity.value ?? this.options.revived?.get(identity.id));
    if (original !== undefined) return original;
    const own = field.original && originalAt(field.original);
    const fresh = own ?? this.allocate(field);
    if (identity && field.tag !== "resource") this.options.revived?.set(identity.id, fresh);
    this.made.set(field, fresh);
    if (own) this.passOver(field);
    else this.unfilled.add(field);
    return fresh;
  }

  member(bulk: Node, index: number): object {
    return this.open(bulk).members[index];
  }

  /** What a package has of its own is not filled. Its parts are still noted, and so are the entries that travel with it. */
  private passOver(node: Node): void {
    const passed = (this.passed ??= new Set());
    const parts = reachable(node.fields, (each) => !passed.has(each) && !!passed.add(each));
    const tables = withTag(parts, "hidden").filter(({ name }) => name === null);
    for (const table of tables) parts.delete(table.owner as Node);
    for (const part of parts)
      if (part.original || (part.tag === "import" && part.tables.length > 0)) this.value(part);
    for (const table of tables) this.value(table);
  }

  private prototype(field: Field): object | null {
    if (field === false) return null;
    const node = field as Node;
    return (
      node.tag === "inherits" ? this.value(node.base) : (this.value(node) as AnyFunction).prototype
    ) as object;
  }

  private allocate(node: Node): unknown {
    switch (node.tag) {
      case "object":
        return node.prototype === null ? {} : Object.create(this.prototype(node.prototype));
      case "function":
        return this.allocateFunction(node);
      case "bound": {
        const [target, receiver] = [this.value(node.target), this.value(node.receiver)];
        return Function.prototype.bind.call(target as AnyFunction, receiver, ...this.values(node.args));
      }
      case "made":
        return (this.value(node.maker) as AnyFunction)(...this.values(node.args));
      case "app": {
        const { name } = node;
        const refuse = (): never => {
          throw calledInsideApp(name);
        };
        return Object.assign(refuse, { with: refuse, map: refuse });
      }
      case "symbol": {
        const description = node.description as string;
        if (node.scope === "builtin") return Reflect.get(Symbol, description);
        return node.scope === "unique" ? Symbol(description) : Symbol.for(description);
      }
      case "file":
        return new DataFile(node.path, node.url ?? undefined, node.role);
      case "custom":
        return this.unpackCustom(node);
      case "interned": {
        const copy = this.value(node.copy) as object;
        this.fillOnce(node.copy);
        return intern(copy, this.value(node.pool), node.key);
      }
      case "hidden":
        return this.hiddenField(node);
      case "proxy":
        return new Proxy(this.value(node.target) as object, this.value(node.handler) as object);
      case "weak":
        return Reflect.construct(builtinNamed(node.type), []);
      case "resource":
        return this.options.resource!(node);
      case "awaited":
        return (this.options.awaited ?? ((resource) => resource))(this.value(node.resource));
      case "prototype":
        return (this.value(node.owner) as AnyFunction).prototype;
      case "box":
        return node.uninitialised ? uninitialisedBox(node.uninitialised as string) : new Box();
      case "promise":
        return this.options.future && hasTag(node.value, "future")
          ? this.value(node.value)
          : Promise.resolve(this.value(node.value));
      case "bytes":
        return this.options.lend && isHandle(bytesIn(node))
          ? this.options.lend(node.payload as Handle)
          : copyOf(bytesIn(node), this.ownsBytes);
      case "text":
        return textOf(node);
      case "sealed":
        return this.value(unseal(node));
      case "member":
        return this.member(node.bulk, node.index);
      case "bulk": {
        const { kind, length } = compactFactsOf(node);
        return this.withPrototype(emptyOf(kind, length), node.prototype);
      }
      case "import":
        return loadImport(importOf(node));
      case "shared":
        if (node.access === READONLY) return readonlyValue(sharedIn(node), this.options.revived, decode);
        this.ownsBytes = false;
        return this.value(unpack(sharedIn(node).packed).root);
      default:
        return this.withPrototype(emptyBuiltin(node, this), prototypeIn(node));
    }
  }

  private values(fields: Field[]): unknown[] {
    return fields.map((field) => this.value(field));
  }

  private withPrototype(object: object, prototype: Field): object {
    return prototype === null ? object : Object.setPrototypeOf(object, this.prototype(prototype));
  }

  private open(bulk: Node): OpenBulk<object> {
    const { into } = this.options;
    this.bulks ??= into ? (into.bulks ??= new Map()) : new Map();
    return remember(this.bulks, bulk, () => {
      const builder = valueBuilder(bulk, (field) => this.prototype(field));
      return new OpenBulk(bulk, this.value(bulk) as object, builder);
    });
  }

  private allocateFunction(node: Node<"function">): AnyFunction {
    const { name, slots } = node;
    const boxed = slots.flatMap((field, index) => (hasTag(field, "box") ? index : []));
    const early = (index: number): unknown => this.value(slots[index]);
    const revived = this.options.revive?.(node, boxed, early) ?? revive(codeOf(node), boxed, early);
    (this.functions ??= new Map()).set(node, revived);
    if (typeof revived.fn.name === "string" && revived.fn.name !== name) {
      Object.defineProperty(revived.fn, "name", { value: name, configurable: true });
    }
    return revived.fn;
  }

  private fill(node: Node, target: Target): void {
    const { fields } = node;
    switch (node.tag) {
      case "object":
        if (hasTag(node.prototype, "import")) (this.instances ??= []).push(target);
        for (let i = FIRST_ITEM; i < fields.length; i += 2) {
          const key = this.value(fields[i]) as PropertyKey;
          const value = this.value(fields[i + 1]);
          if (key in target) defineValue(target, key, value);
          else target[key] = value;
        }
        break;
      case "array":
        for (let i = FIRST_ITEM; i < fields.length; i++) target[i - FIRST_ITEM] = this.value(fields[i]);
        break;
      case "map":
        for (let i = FIRST_ITEM; i < fields.length; i += 2)
          Map.prototype.set.call(target, this.value(fields[i]), this.value(fields[i + 1]));
        break;
      case "set":
        for (let i = FIRST_ITEM; i < fields.length; i++)
          Set.prototype.add.call(target, this.value(fields[i]));
        break;
      case "bulk":
        this.open(node).link(this);
        break;
      case "weak":
        return fillWeak(node, target, this);
      case "import":
        for (const table of node.tables as Node<"import" | "weak">[]) {
          if (table.tag === "import") this.value(table);
          else fillWeak(table, table.key === null ? target : target[table.key as string], this);
        }
        return;
      case "box":
        if (!node.uninitialised) target.v = this.value(node.value);
        return;
      case "function":
        this.fillFunction(node, target);
    }
    defineProperties(target, propsIn(node), this);
  }

  /** The class must have its variables, which may hold the field. */
  private hiddenField({ owner, name }: Node<"hidden">): HiddenField {
    if (name === null) return fillTableOfModule(owner as Node<"import">, this);
    const made = this.value(owner) as AnyFunction;
    this.fillOnce(owner as Node);
    return hiddenField(made, name as string);
  }

  private fillFunction(node: Node<"function">, fn: Target): void {
    const revived = this.functions!.get(node)!;
    node.slots.forEach((field, slot) => revived.set(slot, this.value(field)));
    let additions = node.prototypeProps;
    if (hasTag(additions, "inherits")) {
      Object.setPrototypeOf(fn.prototype, this.value(additions.base) as object | null);
      additions = additions.props;
    }
    defineProperties(fn.prototype as object, additions, this);
    // A static instance may be unpacked with the help of a static member that comes after it.
    const statics = propertiesOf(node.props);
    if (!statics.some(({ value }) => hasTag(value, "custom"))) return;
    for (const { key, value } of statics)
      defineValue(
        fn,
        this.value(key) as PropertyKey,
        hasTag(value, "custom") ? undefined : this.value(value),
      );
  }
}

/** A fresh copy of the value that a snapshot was taken of. */
export function decode(root: Field, options: DecodeOptions = {}): unknown {
  return isNode(root) ? new Decoder(options).decode(root) : root;
}
