// What compiled code calls to take a CommonJS module for an ES module.
import vm from "node:vm";

const FORWARD = `function (view, source, key) {
  const own = Object.getOwnPropertyDescriptor(source, key);
  const isFixed = !("get" in own) && !own.writable && !own.configurable;
  Object.defineProperty(view, key, isFixed ? own : { enumerable: true, get: function () { return source[key]; } });
}`;
const SET_DEFAULT = `function (view, source) { Object.defineProperty(view, "default", { enumerable: true, value: source }); }`;
const NAMESPACE = `function (source) {
  if (source?.__esModule) return source;
  const view = {};
  for (const key of Object.keys(source ?? {})) if (key !== "default") forward(view, source, key);
  setDefault(view, source);
  return view;
}`;

/**
 * A function with an `import()` captures these, so they are in its cache key. They go by the digests of the
 * helpers that tslab's compiler writes, which do the same.
 */
export const INTEROP_DIGESTS = new Map([
  [NAMESPACE, "1f8f4f83865c75dead528b12b5c040d11057997ff8c580bca9360e17f4de0570"],
  [FORWARD, "60565a394a1f579346b49409a1830c2a51a9695089147247f6cde66ec8c9de42"],
  [SET_DEFAULT, "22ef543d1744da919d6b7b0ce57249b50c99b9da999ce9732654dc18c7b0e8a3"],
]);

type ImportStar = (source: unknown) => Record<string, unknown>;

const make = vm.runInThisContext(
  `() => ((forward, setDefault) => ${NAMESPACE})(${FORWARD}, ${SET_DEFAULT})`,
  {
    filename: "tslab-flow/interop.js",
  },
) as () => ImportStar;

/** Each script has its own, as if it were written there. It is copied and hashed as the user's code is. */
export const newImportStar = (): ImportStar => make();

export const importDefault = (source: unknown): { default?: unknown } =>
  (source as { __esModule?: boolean } | undefined)?.__esModule ? source! : { default: source };
