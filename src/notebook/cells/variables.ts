import {
  isUserGlobal,
  LAST_NAME,
  orUndefined,
  ownerOf,
  rootOfSpecifier,
  uninitialised,
  usesPackages,
} from "../../capture";
import { decode, type Node } from "../../codec";
import { SerializationError } from "../../support/errors";
import { addSecretSource, maySuggestSecret, noteSecrets } from "../../support/secrets";
import { ownValue } from "../../support/text";
import type { Earlier } from "../compiler/cell";
import type { Import, NameDeclaration } from "../compiler/names";
import { GLOBAL } from "../outdated/insides";
import { surveyOf } from "../outdated/survey";

/** A large value of a restored cell, which is read from the cache when something first uses it. */
export class LazyValue {
  constructor(
    /** Its snapshot, which stands for it in a key. */
    readonly root: Node,
    /** That of its survey. An entry of an earlier release has none. */
    public digest: string | undefined,
  ) {}

  load(): unknown {
    const value = decode(this.root);
    this.digest ??= surveyOf(value).digest;
    return value;
  }
}

/** Redefining a property makes V8 keep an object as a hash table, through which calls are three times as slow. Using it as a prototype undoes that. */
function makeFast(table: object): void {
  function Heir(): void {}
  Heir.prototype = table;
  const heir = new (Heir as unknown as new () => { anything?: unknown })();
  for (let round = 0; round < 10; round++) void heir.anything;
}

/** The top-level names of all cells so far. */
export class Variables {
  private readonly lazy = new Map<string, LazyValue>();
  private readonly imports = new Map<string, Import>();
  private readonly awaited = new Set<string>();
  private readonly secretNames = new Set<string>();
  private isPeeking = false;

  constructor(
    /** What cells have as `exports`. */
    readonly exports: Record<string, unknown>,
    /** Gives what reads the present value of an import. */
    private readonly readerOf: (from: Import) => () => unknown,
  ) {
    // A cell that calls `eval` runs `with` these names.
    Object.defineProperty(exports, Symbol.unscopables, { value: { exports: true, require: true } });
    addSecretSource(() => {
      for (const name of this.secretNames) noteSecrets(name, ownValue(exports, name));
    });
  }

  /** The modules that names are imported from. */
  get specifiers(): Set<string> {
    return new Set(Array.from(this.imports.values(), ({ specifier }) => specifier));
  }

  /** For the compiler. */
  readonly earlier: Earlier = {
    isEarlier: (name) => this.has(name),
    rootOf: (name) => {
      const from = this.imports.get(name);
      if (from && rootOfSpecifier(from.specifier) !== "other") return rootOfSpecifier(from.specifier);
      return usesPackages() && ownerOf(this.glance(name))?.source === "file" ? "package" : "other";
    },
  };

  has(name: string): boolean {
    return Object.hasOwn(this.exports, name);
  }

  /** Loads nothing, and so may give a `LazyValue`. */
  peek(name: string): unknown {
    if (name.startsWith(GLOBAL))
      return Object.getOwnPropertyDescriptor(globalThis, name.slice(GLOBAL.length))?.value;
    return this.lazy.get(name) ?? (this.has(name) ? orUndefined(this.exports, name) : undefined);
  }

  /** Like `peek`, for a name whose module may fail to load. The code that uses the name is told why. */
  glance(name: string): unknown {
    try {
      return this.peek(name);
    } catch {
      return undefined;
    }
  }

  /** For a global too. */
  exists(name: string): boolean {
    if (!name.startsWith(GLOBAL)) return this.has(name);
    const key = name.slice(GLOBAL.length);
    return isUserGlobal(key) && !this.has(key);
  }

  get names(): string[] {
    return Object.keys(this.exports).filter((name) => name !== LAST_NAME);
  }

  importOf(name: string): Import | undefined {
    return this.imports.get(name);
  }

  remove(name: string): void {
    if (name.startsWith(GLOBAL)) return void Reflect.deleteProperty(globalThis, name.slice(GLOBAL.length));
    this.define(name, {});
    delete this.exports[name];
    makeFast(this.exports);
  }

  set(name: string, value: unknown): void {
    if (maySuggestSecret(name)) this.secretNames.add(name);
    noteSecrets(name, value);
    if (!(value instanceof LazyValue)) return this.define(name, { value, writable: true });
    this.define(name, {
      get: () => (this.isPeeking ? value : this.load(name)),
      set: (next) => this.set(name, next),
    });
    this.lazy.set(name, value);
  }

  /** As in a module, an imported name follows its export. */
  link(name: string, from: Import): void {
    this.define(name, { get: this.readerOf(from), set: (next) => this.set(name, next) });
    this.imports.set(name, from);
  }

  /** Functions use these names, which a later cell may yet declare. They will look for them on the global object. */
  expect(names: Iterable<string>): void {
    for (const name of names) this.awaited.add(name);
  }

  load(name: string): unknown {
    const lazy = this.lazy.get(name);
    try {
      if (lazy) this.set(name, lazy.load());
    } catch (error) {
      if (!(error instanceof SerializationError)) throw error;
      throw new SerializationError(
        `\`${name}\` was restored from the cache. ${error.message.split("\n")[0]}\nRun its cell again.`,
        name,
      );
    }
    return this.exports[name];
  }

  loadAll(values: LazyValue[]): void {
    for (const [name, value] of [...this.lazy]) if (values.includes(value)) this.load(name);
  }

  /** Does some work during which functions see lazy values as such, and nothing under the `hidden` names. */
  peeking<T>(hidden: string[], work: () => T): T {
    const present = hidden.filter((name) => this.has(name));
    const restorers = present.map((name) => this.remember(name));
    for (const name of present) this.set(name, undefined);
    this.isPeeking = true;
    try {
      return work();
    } finally {
      this.isPeeking = false;
      for (const restore of restorers) restore();
    }
  }

  /** Follows which of its names a cell gets to. Returns what puts back the old values of the others, and lists those. */
  follow(declared: Map<string, NameDeclaration>): () => string[] {
    const pending = new Map<string, () => void>();
    for (const [name, { kind, from }] of declared) {
      pending.set(name, this.remember(name));
      this.define(name, {
        get: () => (kind === "lexical" ? uninitialised(name) : undefined),
        set: (value) => {
          pending.delete(name);
          if (from) this.link(name, from);
          else this.set(name, value);
          makeFast(this.exports);
        },
      });
    }
    makeFast(this.exports);
    return () => {
      pending.forEach((restore) => restore());
      return [...pending.keys()];
    };
  }

  /** Returns what makes the name as it is now. */
  private remember(name: string): () => void {
    const property = Object.getOwnPropertyDescriptor(this.exports, name);
    const [lazy, from] = [this.lazy.get(name), this.imports.get(name)];
    return () => {
      this.define(name, property ?? {});
      if (!property) delete this.exports[name];
      if (lazy) this.lazy.set(name, lazy);
      if (from) this.imports.set(name, from);
    };
  }

  private define(name: string, property: PropertyDescriptor): void {
    const open = { enumerable: true, configurable: true };
    this.lazy.delete(name);
    this.imports.delete(name);
    Object.defineProperty(this.exports, name, { ...property, ...open });
    if (this.awaited.delete(name) && !(name in globalThis))
      Object.defineProperty(globalThis, name, {
        get: () => (this.has(name) ? this.exports[name] : uninitialised(name)),
        set: (value) => (this.exports[name] = value),
        ...open,
      });
  }
}
