import type { AnyFunction } from "../../capture/closures/closure";
import { Box, revive, type Revived, uninitialisedBox } from "../../capture/closures/revive";
import { loadImport } from "../../capture/modules/imports";
import { DataFile, type FileRole } from "../../io/files/data-file";
import { ConfigError, SerializationError } from "../../support/errors";
import { remember } from "../../support/memo";
import { primeClassOf } from "../adapters/zod";
import { type Handle, isHandle } from "../blobs/bytes";
import { copyOf } from "../blobs/read";
import { builtinNamed } from "../builtins";
import { defineValue, emptyOf, valueBuilder } from "../bulk/build";
import { type OpenBulk, openBulk } from "../bulk/read";
import { factsOf, FIRST_OUTSIDE } from "../compact";
import { reachable } from "../digest";
import { type HiddenField, hiddenField } from "../encode/hidden-fields";
import {
  bytesIn,
  codeOf,
  type Field,
  FIRST_SLOT,
  importOf,
  isNode,
  type Node,
  READONLY,
  settled,
  type SharedValue,
} from "../graph";
import { unpack } from "../pack";
import { ownAt } from "../packages/homes";
import { unseal } from "../seal";
import { textOf } from "../text";
import { defineProperties, emptyBuiltin, fillTableOfModule, fillWeak, intern } from "./decode-parts";
import { readonlyValue } from "./readonly";

/** What each node was made into. */
export interface Decoded {
  made: Map<Node, unknown>;
  functions: Map<Node, Revived>;
  /** The objects inside each bulk. */
  bulks?: Map<Node, OpenBulk<object>>;
}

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
  resource?(node: Node): unknown;
  /** Gives the value of a resource. Without it, the resource stands in its place. */
  awaited?(resource: unknown): unknown;
  /** Makes a function again, if it is one that needs more than its code. */
  revive?(node: Node, boxed: number[], early: (slot: number) => unknown): Revived | undefined;
}

export function calledInsideApp(name: string): ConfigError {
  return new ConfigError(
    `app "${name}" was called inside another app, where it cannot start a task.\n` +
      "Make the outer one with joinApp, which may call apps, or call a plain function instead.",
  );
}

type Target = Record<PropertyKey, unknown>;

/** Makes every object empty first and fills it afterwards, so that cycles and deep nesting need no recursion. */
class Decoder {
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
    const [unpack, ...args] = node.fields.map((field) => this.value(field));
    const under = reachable(node.fields, (each) => each !== node && isEntered(each));
    const parts = [...under].filter(({ tag }) => tag !== "import");
    parts.forEach((part) => this.fillOnce(part));
    parts.forEach((part) => whole.add(part));
    // It may have been met on the way, as a static member of its own class.
    return this.made.has(node) ? this.made.get(node) : (unpack as AnyFunction)(...args);
  }

  private value(field: Field): unknown {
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
    const own = field.home && ownAt(field.home);
    const fresh = own ?? this.allocate(field);
    if (identity && field.tag !== "resource") this.options.revived?.set(identity.id, fresh);
    this.made.set(field, fresh);
    if (own) this.passOver(field);
    else this.unfilled.add(field);
    return fresh;
  }

  /** What a package has of its own is not filled. Its parts are still noted, and so are the entries that travel with it. */
  private passOver(node: Node): void {
    const passed = (this.passed ??= new Set());
    const parts = reachable(node.fields, (each) => !passed.has(each) && !!passed.add(each));
    const tables = [...parts].filter(({ tag, fields }) => tag === "hidden" && fields[1] === null);
    for (const table of tables) parts.delete(table.fields[0] as Node);
    for (const part of parts)
      if (part.home || (part.tag === "import" && part.fields.length > 0)) this.value(part);
    for (const table of tables) this.value(table);
  }

  private prototype(field: Field): object | null {
    if (field === false) return null;
    const node = field as Node;
    return (
      node.tag === "inherits" ? this.value(node.fields[0]) : (this.value(node) as AnyFunction).prototype
    ) as object;
  }

  private allocate(node: Node): unknown {
    const { fields } = node;
    switch (node.tag) {
      case "object":
        return fields[0] === null ? {} : Object.create(this.prototype(fields[0]));
      case "function":
        return this.allocateFunction(node);
      case "bound": {
        const [target, receiver, ...args] = fields.map((field) => this.value(field));
        return Function.prototype.bind.call(target as AnyFunction, receiver, ...args);
      }
      case "made": {
        const [factory, ...args] = fields.map((field) => this.value(field));
        return (factory as AnyFunction)(...args);
      }
      case "app": {
        const refuse = (): never => {
          throw calledInsideApp(String(fields[0]));
        };
        return Object.assign(refuse, { with: refuse, map: refuse });
      }
      case "symbol":
        if (fields[0] === "builtin") return Reflect.get(Symbol, fields[1] as string);
        return fields[0] === "unique" ? Symbol(fields[1] as string) : Symbol.for(fields[1] as string);
      case "file":
        return new DataFile(
          fields[0] as string,
          (fields[1] as string | null) ?? undefined,
          fields[2] as FileRole,
        );
      case "custom":
        return this.unpackCustom(node);
      case "interned": {
        const copy = this.value(fields[0]) as object;
        this.fillOnce(fields[0] as Node);
        return intern(copy, this.value(fields[1]), fields[2]);
      }
      case "hidden":
        return this.hiddenField(node);
      case "proxy":
        return new Proxy(this.value(fields[0]) as object, this.value(fields[1]) as object);
      case "weak":
        return Reflect.construct(builtinNamed(fields[0] as string), []);
      case "resource":
        return this.options.resource!(node);
      case "awaited":
        return (this.options.awaited ?? ((resource) => resource))(this.value(fields[0]));
      case "prototype":
        return (this.value(fields[0]) as AnyFunction).prototype;
      case "box":
        return fields.length > 1 ? uninitialisedBox(fields[1] as string) : new Box();
      case "promise":
        return this.options.future && isNode(fields[0]) && fields[0].tag === "future"
          ? this.value(fields[0])
          : Promise.resolve(this.value(fields[0]));
      case "bytes":
        return this.options.lend && isHandle(bytesIn(node))
          ? this.options.lend(node.payload as Handle)
          : copyOf(bytesIn(node), this.ownsBytes);
      case "text":
        return textOf(node);
      case "sealed":
        return this.value(unseal(node));
      case "member":
        return this.open(fields[0] as Node).members[fields[1] as number];
      case "bulk": {
        const { kind, length } = factsOf(node);
        const [root, prototype] = [emptyOf(kind, length), fields[FIRST_OUTSIDE]];
        return prototype === null ? root : Object.setPrototypeOf(root, this.prototype(prototype));
      }
      case "import":
        return loadImport(importOf(node));
      case "shared":
        if (fields[0] === READONLY)
          return readonlyValue(node.payload as SharedValue, this.options.revived, decodeParts);
        this.ownsBytes = false;
        return this.value(unpack((node.payload as SharedValue).packed).root);
      default: {
        const builtin = emptyBuiltin(node, (field) => this.value(field));
        return fields[0] === null ? builtin : Object.setPrototypeOf(builtin, this.prototype(fields[0]));
      }
    }
  }

  private open(bulk: Node): OpenBulk<object> {
    const { into } = this.options;
    this.bulks ??= into ? (into.bulks ??= new Map()) : new Map();
    return remember(this.bulks, bulk, () =>
      openBulk(
        bulk,
        this.value(bulk) as object,
        valueBuilder(bulk, (field) => this.prototype(field)),
      ),
    );
  }

  private allocateFunction(node: Node): AnyFunction {
    const slots = node.fields.slice(FIRST_SLOT);
    const boxed = slots.flatMap((field, index) => (isNode(field) && field.tag === "box" ? index : []));
    const early = (index: number): unknown => this.value(slots[index]);
    const revived = this.options.revive?.(node, boxed, early) ?? revive(codeOf(node), boxed, early);
    (this.functions ??= new Map()).set(node, revived);
    if (typeof revived.fn.name === "string" && revived.fn.name !== node.fields[0]) {
      Object.defineProperty(revived.fn, "name", { value: node.fields[0], configurable: true });
    }
    return revived.fn;
  }

  private fill(node: Node, target: Target): void {
    const { fields } = node;
    switch (node.tag) {
      case "object":
        if (isNode(fields[0]) && fields[0].tag === "import") (this.instances ??= []).push(target);
        for (let i = 2; i < fields.length; i += 2) {
          const key = this.value(fields[i]) as PropertyKey;
          const value = this.value(fields[i + 1]);
          if (key in target) defineValue(target, key, value);
          else target[key] = value;
        }
        break;
      case "array":
        for (let i = 2; i < fields.length; i++) target[i - 2] = this.value(fields[i]);
        break;
      case "map":
        for (let i = 2; i < fields.length; i += 2)
          Map.prototype.set.call(target, this.value(fields[i]), this.value(fields[i + 1]));
        break;
      case "set":
        for (let i = 2; i < fields.length; i++) Set.prototype.add.call(target, this.value(fields[i]));
        break;
      case "bulk":
        this.open(node).link({
          value: (field) => this.value(field),
          member: (bulk, index) => this.open(bulk).members[index],
        });
        return this.defineProperties(target, fields[FIRST_OUTSIDE + 1]);
      case "weak":
        return fillWeak(node, target, (field) => this.value(field));
      case "import":
        for (const table of fields as Node[]) {
          const key = table.fields[1] as string | null;
          if (table.tag === "import") this.value(table);
          else fillWeak(table, key === null ? target : target[key], (field) => this.value(field));
        }
        return;
      case "box":
        if (fields.length === 1) target.v = this.value(fields[0]);
        return;
      case "function":
        this.fillFunction(node, target);
        break;
      case "sparse":
      case "boxed":
      case "date":
      case "regexp":
      case "error":
      case "view":
        break;
      default:
        return;
    }
    this.defineProperties(target, fields[1]);
  }

  /** The class must have its variables, which may hold the field. */
  private hiddenField({ fields: [owner, name] }: Node): HiddenField {
    if (name === null) return fillTableOfModule(owner as Node, (field) => this.value(field));
    const made = this.value(owner) as AnyFunction;
    this.fillOnce(owner as Node);
    return hiddenField(made, name as string);
  }

  private fillFunction(node: Node, fn: Target): void {
    const revived = this.functions!.get(node)!;
    for (let i = FIRST_SLOT; i < node.fields.length; i++)
      revived.set(i - FIRST_SLOT, this.value(node.fields[i]));
    let additions = node.fields[2];
    if (isNode(additions) && additions.tag === "inherits") {
      Object.setPrototypeOf(fn.prototype, this.value(additions.fields[0]) as object | null);
      additions = additions.fields[1];
    }
    this.defineProperties(fn.prototype as object, additions);
    // A static instance may be unpacked with the help of a static member that comes after it.
    const statics = isNode(node.fields[1]) ? node.fields[1].fields : [];
    const isCustom = (field: Field): boolean => isNode(field) && field.tag === "custom";
    for (let i = 1; i < statics.length && statics.some(isCustom); i += 4)
      defineValue(
        fn,
        this.value(statics[i]) as PropertyKey,
        isCustom(statics[i + 2]) ? undefined : this.value(statics[i + 2]),
      );
  }

  private defineProperties(target: object, props: Field): void {
    if (isNode(props)) defineProperties(target, props, (field) => this.value(field));
  }
}

function decodeParts(root: Field, revived: Map<number, unknown>) {
  const into: Decoded = { made: new Map(), functions: new Map() };
  const value = decode(root, { revived, into });
  return {
    value,
    made: into.made,
    objects: [...(into.bulks?.values() ?? [])].flatMap(({ members }) => members),
  };
}

/** A fresh copy of the value that a snapshot was taken of. */
export function decode(root: Field, options: DecodeOptions = {}): unknown {
  return isNode(root) ? new Decoder(options).decode(root) : root;
}
