export function haveSameItems(a: readonly unknown[] | undefined, b: readonly unknown[] | undefined): boolean {
  return a === b || (a?.length === b?.length && a!.every((item, at) => Object.is(item, b![at])));
}
