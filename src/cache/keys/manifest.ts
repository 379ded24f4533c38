import { labelOfScript } from "../../capture/closures/scripts";
import { watchImport, watchLoads } from "../../capture/modules/versions";
import { digest, reachable } from "../../codec/digest";
import { homeOfSlot } from "../../codec/encode/visit";
import { codeOf, type Field, FIRST_SLOT, importOf, isNode, Node, settled } from "../../codec/graph";
import { notebookFile } from "../../support/notebook";
import { displayPath } from "../../support/places";

/** One thing that an app's results depend on, named so that a change to it can be told to the user. */
export interface Dependency {
  kind: "app" | "helper" | "class" | "value" | "module" | "setting";
  name: string;
  /** The cell or file. It is for messages, and no part of any key. */
  where?: string;
  digest: string;
  /** On the first of a stored manifest: the notebook or file that defined the app. */
  home?: string;
}

export type Manifest = Dependency[];

/** Apps of one name from two notebooks or files are not versions of each other. */
export function homeOf(manifest: Manifest): string | undefined {
  const where = manifest.find(({ kind }) => kind === "app")?.where;
  if (where !== undefined && !/^Cell \d/.test(where)) return where;
  const notebook = notebookFile();
  return notebook && displayPath(notebook);
}

export const withHome = (manifest: Manifest): Manifest =>
  manifest.length > 0 ? manifest.with(0, { ...manifest[0], home: homeOf(manifest) }) : manifest;

/** Where either is not known, they are taken for the same. */
export const isFrom = ([first]: Manifest, home: string | undefined): boolean =>
  home === undefined || (first?.home ?? home) === home;

const CODE_TAGS = new Set(["function", "import", "app", "bound", "made"]);

export const isClass = (node: Node): boolean => node.tag === "function" && /^class\b/.test(codeOf(node).text);

/** A hash of data in which a function is only "a function", and a class is only its name. */
export function dataDigest(field: Field, placeOf?: (file: string) => string): string {
  const mask = (node: Node): string | undefined => {
    if (node.tag === "import") return importOf(node).path.join(".");
    if (node.tag === "function") return isClass(node) ? String(node.fields[0]) : "";
    return node.tag === "app" ? "" : undefined;
  };
  return digest(field, { mask, placeOf });
}

/** Everything that the first root, an app's function, and the other roots are made of. */
export function manifestOf(roots: Field[], appName: string, placeOf?: (file: string) => string): Manifest {
  const manifest: Manifest = [];
  const names = new Map<Node, string>();
  for (const node of reachable(roots)) {
    const modules =
      node.tag === "function"
        ? watchLoads(codeOf(node))
        : node.tag === "import"
          ? [watchImport(importOf(node))]
          : [];
    for (const module of modules) {
      if (module)
        manifest.push({ kind: "module", name: module.version.label, digest: module.version.digest });
    }
    if (node.tag === "bound") {
      const bound = new Node("array", node.fields.slice(1));
      manifest.push({ kind: "value", name: names.get(node) ?? appName, digest: dataDigest(bound, placeOf) });
    }
    // The function inside an app goes by the app's name.
    if (node.tag === "app" && isNode(node.fields[1]))
      names.set(node.fields[1].fields[2] as Node, String(node.fields[0]));
    if (node.tag !== "function") continue;

    const code = codeOf(node);
    const where = labelOfScript(code.script);
    const isRoot = node === roots[0];
    const name = isRoot ? appName : (names.get(node) ?? (String(node.fields[0]) || "(anonymous)"));
    manifest.push({
      kind: isRoot ? "app" : isClass(node) ? "class" : "helper",
      name,
      where,
      digest: code.digest,
    });
    for (const additions of node.fields.slice(1, FIRST_SLOT)) {
      if (additions) manifest.push({ kind: "value", name, where, digest: dataDigest(additions, placeOf) });
    }
    code.slots.forEach((slot, index) => {
      let value = settled(node.fields[FIRST_SLOT + index]);
      if (isNode(value) && value.tag === "box") value = settled(value.fields[0]);
      if (!isNode(value) || !CODE_TAGS.has(value.tag)) {
        manifest.push({
          kind: "value",
          name: slot.name,
          where: homeOfSlot(slot, code.script),
          digest: dataDigest(value, placeOf),
        });
      } else if (!names.has(value) && slot.kind !== "superclass") {
        names.set(value, slot.name);
      }
    });
  }
  return manifest;
}
