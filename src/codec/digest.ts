import { type Code, type ImportRef, watchImport, watchLoads } from "../capture";
import { sha256 } from "../support/hash";
import { remember } from "../support/memo";
import { portablePath } from "../support/paths";
import { digestOf } from "./blobs/read";
import { NONE, sharedIn } from "./graph";
import { bytesIn, codeOf, type Field, FIRST_SLOT, importOf, isClass, type Node, settled } from "./nodes";
import { flatten, type FlattenOptions, unpack } from "./pack";

const digests = new WeakMap<object, string>();

function meaningOfImport(ref: ImportRef): unknown {
  // Where a package is installed does not matter; which package it is does.
  const module = ref.module.replace(/^.*node_modules\//, "");
  return [
    module,
    ref.variable ? [...ref.path, [ref.variable]] : (ref.route ?? ref.path),
    ref.isWrapped === true,
    watchImport(ref)?.version.digest ?? ref.source,
  ];
}

/** Set for a function that finds itself under its own name. */
function asRecursive(node: Node): Code["own"] {
  const own = node.tag === "function" ? codeOf(node).own : undefined;
  return own && settled(node.fields[FIRST_SLOT + own.slot]) === node ? own : undefined;
}

function ownFields(node: Node): Field[] {
  const own = asRecursive(node);
  return own ? node.fields.toSpliced(FIRST_SLOT + own.slot, 1) : node.fields;
}

/** All that a node means beyond its tag and fields, with nothing that is particular to one process. */
function meaningOf(node: Node, placeOf: (file: string) => string): unknown {
  switch (node.tag) {
    case "bytes":
      return digestOf(bytesIn(node));
    case "shared": {
      const shared = sharedIn(node);
      return remember(digests, shared, () => digest(unpack(shared.packed).root));
    }
    case "function": {
      const code = codeOf(node);
      return [
        asRecursive(node)?.digest ?? code.digest,
        ...watchLoads(code).map((module) => module.version.digest),
      ];
    }
    case "import":
      return meaningOfImport(importOf(node));
    case "file":
      return [node.url ?? placeOf(node.path), node.role];
    default:
      return 0;
  }
}

export interface DigestOptions extends Pick<FlattenOptions, "numbers" | "direction"> {
  /** What stands for the parts of a node. */
  partsOf?(node: Node): Field[] | undefined;
  /** A text that stands for a node and all that is under it. */
  mask?(node: Node): string | undefined;
  /** What stands for a node alone. */
  meaning?(node: Node): unknown;
  /** What stands for a file's path. */
  placeOf?: (file: string) => string;
}

/** A hash that two snapshots share only if no code could tell their values apart. */
export function digest(root: Field, options: DigestOptions = {}): string {
  const { mask, meaning, numbers, direction, partsOf, placeOf = portablePath } = options;
  const header = (node: Node): unknown => {
    const own = mask?.(node) ?? meaning?.(node) ?? meaningOf(node, placeOf);
    return node.original?.isKeyed ? [own, meaningOfImport(node.original)] : own;
  };
  const fieldsOf = (node: Node): Field[] => {
    // A remote file's local path depends on the settings.
    if (node.tag === "file" || mask?.(node) !== undefined) return NONE;
    return partsOf ? (partsOf(node) ?? node.fields) : ownFields(node);
  };
  return sha256(flatten(root, { header, fieldsOf, numbers, direction }));
}

/** A hash of data in which a function is only "a function", and a class is only its name. */
export function dataDigest(field: Field, placeOf?: (file: string) => string): string {
  const mask = (node: Node): string | undefined => {
    if (node.tag === "import") return importOf(node).path.join(".");
    if (node.tag === "function") return isClass(node) ? node.name : "";
    return node.tag === "app" ? "" : undefined;
  };
  return digest(field, { mask, placeOf });
}
