// An instance whose content is in WebAssembly's memory holds only an address, which means nothing in another thread.
import { textOfFile } from "../capture/usage";

const RELEASES = ["free", "delete", "dispose", "destroy", "release", "close"];
/** Compilers leave the memory below this unused, and an allocation is aligned. */
const [LOWEST_ADDRESS, ALIGNMENT] = [1024, 4];

/** Whether a class has a method to give its instances' memory back, and was written beside WebAssembly. */
export function mayOwnMemory(prototype: object, script: string): boolean {
  const isMethod = (name: string): boolean =>
    typeof Object.getOwnPropertyDescriptor(prototype, name)?.value === "function";
  return RELEASES.some(isMethod) && /\bWebAssembly\.|\bwasm\.\w/.test(textOfFile(script));
}

/** The key of a field that could be an address. */
export function addressIn(instance: object): string | undefined {
  return Object.getOwnPropertyNames(instance).find((key) => {
    const value: unknown = Object.getOwnPropertyDescriptor(instance, key)!.value;
    return typeof value === "number" && value >= LOWEST_ADDRESS && value < 2 ** 32 && value % ALIGNMENT === 0;
  });
}
