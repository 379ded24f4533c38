// An instance whose content is in native code or WebAssembly may hold only a number, which means nothing in another thread.
import { type AnyFunction, sourceOf } from "../capture/closure";
import { textOfFile } from "../capture/usage";

const RELEASES = /^(free|delete|dispose|destroy|release|close)$/;
const BESIDE_WASM = /\bWebAssembly\.|\bwasm\.\w/;
const BESIDE_ADDON = /\.node["'`]|["'](bindings|node-gyp-build)["']/;
/** A field as the first argument of a call, as an offset into a buffer, or as an index. */
const HANDED_ON = /(?:[\w$\]]\(|\bbuffer,\s*|[\w$]\[\(?)this\.([\w$]+)\s*[,)\]+>/]/g;
/** Compilers leave the memory below this unused, and an allocation is aligned. */
const [LOWEST_ADDRESS, ALIGNMENT] = [1024, 4];

/** Tells whether a field of an instance may be an address or a handle. */
export type HandleTest = (key: string, value: number) => boolean;

/** Nothing, unless the class was written beside such code, and its methods give memory back or hand a field on. */
export function handleTestOf(prototype: object, script: string): HandleTest | undefined {
  const isWasm = BESIDE_WASM.test(textOfFile(script));
  if (!isWasm && !BESIDE_ADDON.test(textOfFile(script))) return undefined;
  const methods = Object.entries(Object.getOwnPropertyDescriptors(prototype)).flatMap(
    ([name, { value, get }]) =>
      name !== "constructor" && typeof (value ?? get) === "function"
        ? { name, text: sourceOf((value ?? get) as AnyFunction) }
        : [],
  );
  const releases = methods.filter(({ name }) => RELEASES.test(name));
  const handedOnBy = (some: typeof methods): string[] =>
    some.flatMap(({ text }) => Array.from(text.matchAll(HANDED_ON), (match) => match[1]));
  const [used, released] = [handedOnBy(methods), handedOnBy(releases)];
  if (releases.length + used.length === 0) return undefined;
  return (key, value) =>
    released.includes(key) ||
    (isWasm &&
      (releases.length > 0 || used.includes(key)) &&
      value >= LOWEST_ADDRESS &&
      value < 2 ** 32 &&
      value % ALIGNMENT === 0);
}

/** The key of a field that may be one. */
export function handleIn(instance: object, tests: HandleTest[]): string | undefined {
  return Object.getOwnPropertyNames(instance).find((key) => {
    const value: unknown = Object.getOwnPropertyDescriptor(instance, key)!.value;
    return (
      (Number.isInteger(value) || typeof value === "bigint") && tests.some((test) => test(key, Number(value)))
    );
  });
}
