// A name of a cell whose declaration has yet to run.

const thrown = new WeakSet<object>();

/** Throws as V8 does for a variable. */
export function uninitialised(name: string): never {
  const error = new ReferenceError(`Cannot access '${name}' before initialization`);
  thrown.add(error);
  throw error;
}

/** Stands among captured values for such a name. */
export class Uninitialised {
  constructor(readonly name: string) {}
}

/** A property, for whoever copies a function that may never use it. */
export function orUninitialised(holder: unknown, name: string): unknown {
  try {
    return (holder as Record<string, unknown> | undefined)?.[name];
  } catch (error) {
    if (thrown.has(error as object)) return new Uninitialised(name);
    throw error;
  }
}

export function orUndefined(holder: unknown, name: string): unknown {
  const value = orUninitialised(holder, name);
  return value instanceof Uninitialised ? undefined : value;
}
