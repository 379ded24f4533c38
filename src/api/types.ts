import type { Fail } from "../engine";
import type { DataFile } from "../io";

/* eslint-disable @typescript-eslint/no-unsafe-function-type -- classes too */

/** Values that are copied whole, with no futures looked for in their type. */
export type Atom =
  Function | DataFile | Fail | Error | Date | RegExp | ArrayBuffer | ArrayBufferView | AsyncIterable<unknown>;

type Inner<T> = T extends Atom
  ? never
  : T extends ReadonlyMap<infer K, infer V>
    ? ReadonlyMap<K, Arg<V>>
    : T extends ReadonlySet<infer V>
      ? ReadonlySet<Arg<V>>
      : T extends readonly (infer Item)[]
        ? Item[] extends T
          ? readonly Arg<Item>[]
          : { readonly [K in keyof T]: Arg<T[K]> }
        : T extends object
          ? { [K in keyof T]: Arg<T[K]> }
          : never;

/** A `T`, a future of one, or a `T` with futures anywhere inside it. */
export type Arg<T> = T | PromiseLike<T> | Inner<T>;

export type Args<Parameters extends unknown[]> = { [K in keyof Parameters]: Arg<Parameters[K]> };

/** `T` with every future in it replaced by its value. */
export type Resolved<T> = 0 extends 1 & T
  ? T
  : T extends PromiseLike<infer Value>
    ? Resolved<Value>
    : T extends Atom
      ? T
      : T extends ReadonlyMap<infer K, infer V>
        ? Map<Resolved<K>, Resolved<V>>
        : T extends ReadonlySet<infer V>
          ? Set<Resolved<V>>
          : T extends readonly (infer Item)[]
            ? Item[] extends T
              ? Resolved<Item>[]
              : { -readonly [K in keyof T]: Resolved<T[K]> }
            : T extends object
              ? // A class with private members is more than the sum of its keys.
                { [K in keyof T]: T[K] } extends T
                ? { -readonly [K in keyof T]: Resolved<T[K]> }
                : T
              : T;
