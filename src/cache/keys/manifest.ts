import { labelOfScript } from "../../capture";
import {
  capturesOf,
  codeOf,
  dataDigest,
  type Field,
  hasTag,
  isClass,
  isNode,
  modulesIn,
  type Node,
  reachable,
  tupleOf,
  unboxed,
  usedCodeOf,
  whereDefined,
} from "../../codec";
import { notebookFile } from "../../support/notebook";
import { displayPath } from "../../support/paths";

/** One thing that an app's results depend on, named so that a change to it can be told to the user. */
export interface Dependency {
  kind: "app" | "helper" | "class" | "value" | "module" | "setting";
  name: string;
  /** The cell or file. It is for messages, and no part of any key. */
  where?: string;
  digest: string;
  /** On the first of a stored manifest: the notebook or file that defined the app. It is stored under this name. */
  home?: string;
}

export type Manifest = Dependency[];

/** Apps of one name from two notebooks or files are not versions of each other. */
export function definerOf(manifest: Manifest): string | undefined {
  const where = manifest.find(({ kind }) => kind === "app")?.where;
  if (where !== undefined && !/^Cell \d/.test(where)) return where;
  const notebook = notebookFile();
  return notebook && displayPath(notebook);
}

export const withDefiner = (manifest: Manifest): Manifest =>
  manifest.length > 0 ? manifest.with(0, { ...manifest[0], home: definerOf(manifest) }) : manifest;

/** Where either is not known, they are taken for the same. */
export const isDefinedBy = ([first]: Manifest, definer: string | undefined): boolean =>
  definer === undefined || (first?.home ?? definer) === definer;

const CODE_TAGS = new Set(["function", "import", "app", "bound", "made"]);

/** Everything that the first root, an app's function, and the other roots are made of. */
export function manifestOf(roots: Field[], appName: string, placeOf?: (file: string) => string): Manifest {
  const manifest: Manifest = [];
  const names = new Map<Node, string>();
  const addValue = (name: string, value: Field, where?: string): void =>
    void manifest.push({ kind: "value", name, where, digest: dataDigest(value, placeOf) });
  for (const node of reachable(roots)) {
    for (const { version } of modulesIn(usedCodeOf({ named: [node] })))
      manifest.push({ kind: "module", name: version.label, digest: version.digest });
    if (node.tag === "bound") addValue(names.get(node) ?? appName, tupleOf([node.receiver, ...node.args]));
    // The function inside an app goes by the app's name.
    if (node.tag === "app" && hasTag(node.definition, "array"))
      names.set(node.definition.items[0] as Node, node.name);
    if (node.tag !== "function") continue;

    const code = codeOf(node);
    const where = labelOfScript(code.script);
    const isRoot = node === roots[0];
    const name = isRoot ? appName : (names.get(node) ?? (node.name || "(anonymous)"));
    const kind = isRoot ? "app" : isClass(node) ? "class" : "helper";
    manifest.push({ kind, name, where, digest: code.digest });
    for (const additions of [node.props, node.prototypeProps])
      if (additions) addValue(name, additions, where);
    for (const [slot, held] of capturesOf(node)) {
      const value = unboxed(held);
      const isCode = isNode(value) && CODE_TAGS.has(value.tag);
      if (!isCode) addValue(slot.name, value, whereDefined(slot, code.script));
      else if (!names.has(value) && slot.kind !== "superclass") names.set(value, slot.name);
    }
  }
  return manifest;
}
