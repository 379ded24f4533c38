// Some popular objects fill in caches as they are read. That is no change to them, so the caches are left out of a cell's key.

type Zod = { _zod: { constr?: unknown; def: { shape?: unknown } }; meta?(): unknown };

function ofZodSchema(schema: Zod): unknown[] | undefined {
  const { constr, def } = schema._zod ?? {};
  if (typeof constr !== "function") return undefined;
  // An object's `shape` is a getter until it is first read.
  void def.shape;
  return [constr, def, schema.meta?.()];
}

const OF_ARQUERO = ["_index", "_partitions", "_nrows", "_mask"];

/** All that defines such an object. Nothing for any other. */
export function essenceOf(value: object): unknown[] | undefined {
  if (Object.hasOwn(value, "_zod")) return ofZodSchema(value as Zod);
  if (!OF_ARQUERO.every((key) => Object.hasOwn(value, key))) return undefined;
  return [
    value.constructor,
    ...Object.entries(value).flatMap((entry) => (/^_(index|partitions)$/.test(entry[0]) ? [] : entry)),
  ];
}
