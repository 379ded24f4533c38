// An instance whose content is in WebAssembly's memory holds only a number, which means nothing in another process.
import { types } from "node:util";
import { type AnyFunction, inspectFunction, isObject, variableIn } from "../../capture";
import { ownValue } from "../../support/text";

/** As wasm-bindgen and Embind make them. */
export const isInWebAssembly = (value: object): boolean =>
  Object.hasOwn(value, "__wbg_ptr") || (Object.hasOwn(value, "$$") && "isDeleted" in value);

const PAGE_BYTES = 65_536;

const isMemory = (value: unknown): boolean =>
  isObject(value) &&
  !types.isProxy(value) &&
  (ownValue(Object.getPrototypeOf(value) ?? {}, Symbol.toStringTag) === "WebAssembly.Memory" ||
    // Emscripten's code keeps only views of it, from 16 MB up.
    (types.isTypedArray(value) &&
      value.byteLength >= 256 * PAGE_BYTES &&
      value.byteLength % PAGE_BYTES === 0));

/** An instance's exports have no prototype. */
const areExports = (value: unknown): boolean =>
  isObject(value) &&
  !types.isProxy(value) &&
  Object.getPrototypeOf(value) === null &&
  Object.isFrozen(value) &&
  Object.values(value).some(isMemory);

/** Whether a variable that a class can see has such a memory. */
export const seesWebAssembly = (owner: AnyFunction): boolean =>
  inspectFunction(owner).scopes.some((scope) =>
    Object.keys(scope)
      .map((name) => variableIn([scope], name))
      .some((value) => isMemory(value) || areExports(value)),
  );

/** Compilers leave the memory below this unused, and an allocation is aligned. */
const [LOWEST_ADDRESS, ALIGNMENT] = [1024, 4];

export const holdsAddress = (instance: object): boolean =>
  Object.values(Object.getOwnPropertyDescriptors(instance)).some(
    ({ value }) => typeof value === "number" && value >= LOWEST_ADDRESS && value % ALIGNMENT === 0,
  );
