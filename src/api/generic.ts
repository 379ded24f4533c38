import type { Atom } from "./types";

/* eslint-disable @typescript-eslint/no-explicit-any -- the types of any function */

/*
 * TypeScript carries type parameters through a wrapper only if that returns a bare function, and an
 * app has methods too. Nor can a type apply a generic function to arguments. But it can ask whether
 * `Fn` is a `(...args: Given) => Guess`. So the parts of the arguments are tried as guesses for each
 * part of the result. The compiler vouches for every guess that is kept.
 */

/** Whether `Fn` says more than its signature does with its type parameters erased. */
export type IsGeneric<Fn> = 0 extends 1 & Fn
  ? false
  : [Fn] extends [(...args: infer Parameters) => infer Result]
    ? ((...args: Parameters) => Result) & Pick<Fn, keyof Fn> extends Fn
      ? false
      : true
    : false;

/** Erasing a type parameter leaves `unknown`, and `never` for its keys. Those refuse good arguments; `any` does not. */
export type Loose<T, Depth extends unknown[] = []> = unknown extends T
  ? any
  : [T] extends [never]
    ? any
    : Depth["length"] extends 4
      ? T
      : LooseInside<T, [...Depth, 0]>;

type LooseInside<T, Depth extends unknown[]> = T extends (...args: infer Parameters) => infer Result
  ? (...args: LooseEach<Parameters, Depth>) => Loose<Result, Depth>
  : T extends Atom
    ? T
    : T extends Map<infer K, infer V>
      ? Map<Loose<K, Depth>, Loose<V, Depth>>
      : T extends Set<infer Item>
        ? Set<Loose<Item, Depth>>
        : Pick<T, keyof T> extends T
          ? { [K in keyof T]: Loose<T[K], Depth> }
          : T;

export type LooseEach<List extends unknown[], Depth extends unknown[] = []> = {
  [K in keyof List]: Loose<List[K], Depth>;
};

/** The types in `T`, two levels down. Each is boxed, so that a union stays one guess. */
type Guesses<T, Depth extends unknown[] = []> = 0 extends 1 & T
  ? never
  : [T] | (Depth["length"] extends 2 ? never : GuessesInside<T, [...Depth, 0]>);

type GuessesInside<T, Depth extends unknown[]> = [T] extends [(...args: any[]) => infer Result]
  ? Guesses<Awaited<Result>, Depth>
  : [T] extends [Atom | string]
    ? never
    : [T] extends [Iterable<infer Item>]
      ? | Guesses<Item, Depth>
        | (T extends readonly [unknown, ...unknown[]] ? GuessesOfEach<T, Depth>[number] : never)
      : [T] extends [object]
        ? GuessesOfEach<T, Depth>[keyof T]
        : never;

type GuessesOfEach<T, Depth extends unknown[]> = { [K in keyof T]-?: Guesses<T[K], Depth> };

/** A step into a result: a property, the items of a collection, or the keys of a map. */
type Step = [PropertyKey] | "item" | "key" | "value";

/** Any result that has a `T` at the end of `Path`. A join app may have futures on the way. */
type Holding<Path, T> = Path extends [...infer Before, infer Last]
  ? Holding<Before, Around<Last, T | PromiseLike<T>>>
  : T | PromiseLike<T>;

type Around<Last, T> = Last extends [infer Key extends PropertyKey]
  ? { readonly [K in Key]?: T }
  : Last extends "item"
    ? Iterable<T>
    : Last extends "key"
      ? ReadonlyMap<T, unknown>
      : ReadonlyMap<unknown, T>;

type Fits<Fn, Given extends unknown[], Path, T> = [Fn] extends [(...args: Given) => Holding<Path, T>]
  ? true
  : false;

/** Each guess that holds, as a parameter, so that inferring from them all gives their intersection. */
type Kept<Fn, Given extends unknown[], Path, Erased, Guess> = Guess extends [infer T]
  ? [T] extends [Erased]
    ? Fits<Fn, Given, Path, T> extends true
      ? (guess: T) => void
      : never
    : never
  : never;

/** Only `any` and `never` fit this guess. */
type Unrelated = { "no result has this": never };

type Refined<Fn, Given extends unknown[], Path extends Step[], Erased> = 0 extends 1 & Erased
  ? Erased
  : Fits<Fn, Given, Path, Unrelated> extends true
    ? any
    : Kept<Fn, Given, Path, Erased, GuessesOfEach<Given, []>[number]> extends infer Found
      ? [Found] extends [never]
        ? Fits<Fn, any[], Path, Unrelated> extends true
          ? any
          : RefinedInside<Fn, Given, Path, Erased>
        : [Found] extends [(guess: infer T) => void]
          ? T
          : never
      : never;

type RefinedInside<Fn, Given extends unknown[], Path extends Step[], Erased> = Path["length"] extends 3
  ? Erased
  : [Erased] extends [Atom]
    ? Erased
    : [Erased] extends [Map<infer K, infer V>]
      ? Map<Refined<Fn, Given, [...Path, "key"], K>, Refined<Fn, Given, [...Path, "value"], V>>
      : [Erased] extends [Set<infer Item>]
        ? Set<Refined<Fn, Given, [...Path, "item"], Item>>
        : [Erased] extends [object]
          ? // A class with private members is more than the sum of its keys.
            Pick<Erased, keyof Erased> extends Erased
            ? { [K in keyof Erased]: Refined<Fn, Given, [...Path, StepTo<Erased, K>], Erased[K]> }
            : Erased
          : Erased;

type StepTo<Holder, Key extends PropertyKey> = Holder extends readonly unknown[]
  ? number extends Key
    ? "item"
    : [Key]
  : [Key];

/** What the generic function `Fn` gives for the arguments `Given`. A part that cannot be told is `any`. */
export type Applied<Fn, Given, Erased> = Given extends unknown[]
  ? Fits<Fn, Given, [], unknown> extends true
    ? Refined<Fn, Given, [], Erased>
    : any
  : any;
