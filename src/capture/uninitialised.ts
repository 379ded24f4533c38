// A name of a cell whose declaration has yet to run.

const thrown = new WeakSet<object>();

/** Throws as V8 does for a variable. */
export function uninitialised(name: string): never {
  const error = new ReferenceError(`Cannot access '${name}' before initialization`);
  thrown.add(error);
  throw error;
}

/** A property, for whoever copies a function that may never use it. */
export function orUndefined(holder: unknown, name: string): unknown {
  try {
    return (holder as Record<string, unknown> | undefined)?.[name];
  } catch (error) {
    if (thrown.has(error as object)) return undefined;
    throw error;
  }
}
