// A package may make a table when it first needs one. Where that is all it does then, the table can be made for it.
import { type AnyFunction, definingScript, evaluateIn, sourceOf } from "./closure";
import { type ImportRef, loadImport } from "./imports";
import { textOfFile } from "./usage";

/** Returns the table, or nothing if it is not plain how the package would make it. */
export function makeLateTable(ref: ImportRef): unknown {
  const [kind, name] = ref.route?.at(-1) ?? ["variable", ref.variable];
  if (typeof name !== "string" || (kind !== "variable" && kind !== "current")) return undefined;
  const fn = loadImport({ ...ref, variable: undefined, route: ref.route?.slice(0, -1) });
  const file = typeof fn === "function" ? definingScript(fn) : undefined;
  if (!file) return undefined;
  const word = name.replaceAll("$", "\\$");
  const made = String.raw`(new (?:Weak)?(?:Map|Set))(?:\(\))?(?!\()`;
  const isUnset = String.raw`(?:!${word}|${word}\s*===?\s*(?:undefined|null|void 0))`;
  const forms = [
    String.raw`(?<![\w$.])${word}\s*(?:\?\?|\|\|)=\s*${made}`,
    String.raw`(?<![\w$.])${word}\s*(?:\?\?|\|\|)\s*\(${word}\s*=\s*${made}\)`,
    String.raw`\bif\s*\(${isUnset}\)\s*(?:${word}\s*=\s*${made};|\{\s*${word}\s*=\s*${made};?\s*\})`,
  ];
  const maker = new RegExp(forms.join("|")).exec(textOfFile(file))?.slice(1).find(Boolean);
  if (maker) evaluateIn(fn as AnyFunction, sourceOf(fn as AnyFunction), `${name} ??= ${maker}()`);
  return loadImport(ref);
}
