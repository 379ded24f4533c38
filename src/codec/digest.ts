import type { Code } from "../capture/closures/code";
import type { ImportRef } from "../capture/modules/imports";
import { watchImport, watchLoads } from "../capture/modules/versions";
import { sha256 } from "../support/hash";
import { remember } from "../support/memo";
import { portablePath } from "../support/places";
import { digestOf } from "./blobs/read";
import {
  bytesIn,
  codeOf,
  type Field,
  FIRST_SLOT,
  importOf,
  isNode,
  type Node,
  settled,
  type SharedValue,
} from "./graph";
import { flatten, type Layout, unpack } from "./pack";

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
      const shared = node.payload as SharedValue;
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
      return [node.fields[1] ?? placeOf(node.fields[0] as string), node.fields[2]];
    default:
      return 0;
  }
}

export interface DigestOptions extends Pick<Layout, "numbers" | "direction" | "fieldsOf"> {
  /** A text that stands for a node and all that is under it. */
  mask?(node: Node): string | undefined;
  /** What stands for a node alone. */
  meaning?(node: Node): unknown;
  /** What stands for a file's path. */
  placeOf?: (file: string) => string;
}

/** A hash that two snapshots share only if no code could tell their values apart. */
export function digest(root: Field, options: DigestOptions = {}): string {
  const { mask, meaning, numbers, direction, fieldsOf = ownFields, placeOf = portablePath } = options;
  return sha256(
    flatten(root, {
      numbers,
      direction,
      fieldsOf,
      header(node) {
        const own = mask?.(node) ?? meaning?.(node) ?? meaningOf(node, placeOf);
        return node.home?.isKeyed ? [own, meaningOfImport(node.home)] : own;
      },
      // A remote file's local path depends on the settings.
      isOpaque: (node) => node.tag === "file" || mask?.(node) !== undefined,
    }),
  );
}

/** Every node that can be reached from the roots, in the order of packing. */
export function reachable(roots: Field[], enters: (node: Node) => boolean = () => true): Set<Node> {
  const found = new Set(roots.map(settled).filter(isNode));
  for (const node of found) {
    if (!enters(node)) continue;
    for (const unsettled of node.fields) {
      const field = settled(unsettled);
      if (isNode(field)) found.add(field);
    }
  }
  return found;
}
