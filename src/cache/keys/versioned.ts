import { STAND_INS } from "../../capture";
import {
  capturesOf,
  digest,
  type Field,
  importOf,
  isClass,
  isNode,
  nameIn,
  type Node,
  reachable,
  tupleOf,
  unboxed,
  withTag,
} from "../../codec";
import { remember } from "../../support/memo";
import type { Manifest } from "./manifest";

/** Code that goes by its own name, which a version stands for. Any other function is data too: it was chosen, or made. */
function isHelper([name, value]: [string, Field]): boolean {
  if (!isNode(value)) return false;
  const isSuperclass = name === STAND_INS.superclass;
  if (value.tag === "function" || value.tag === "app") return isSuperclass || value.name === name;
  if (value.tag !== "import") return false;
  const { path } = importOf(value);
  return isSuperclass || name === "default" || (path.at(-1) ?? name) === name || path[0] === "default";
}

const dataOf = (node: Node<"function">): [string, Field][] =>
  capturesOf(node)
    .map(([{ name }, value]): [string, Field] => [name, unboxed(value)])
    .filter((capture) => !isHelper(capture))
    .sort(([a], [b]) => (a < b ? -1 : 1));

const isClosure = (node: Node): boolean => node.tag === "function" && !isClass(node);

/** What a value holds, up to its functions. */
const partsUpToCode = (field: Field): Node[] => [...reachable([field], (node) => node.tag !== "function")];

/** A hash of data in which a function is its name and the data that it captures. */
function shapeOf(field: Field): string {
  return digest(field, {
    mask: (node) =>
      node.tag === "import" ? importOf(node).path.join(".") : isClass(node) ? nameIn(node) : undefined,
    meaning: (node) => (isClosure(node) ? 0 : undefined),
    partsOf: (node) =>
      node.tag === "function" && !isClass(node) ? [node.name, ...dataOf(node).flat()] : undefined,
  });
}

/** Which objects are reached under several names, or are both captured and passed. */
function sharingOf(values: [name: string, value: Field][]): string[] {
  const isData = (node: Node): boolean =>
    !node.identity && !/^(function|import|app|symbol|file|props|shared)$/.test(node.tag);
  const [firstNames, sharers] = [new Map<Node, string>(), new Set<string>()];
  for (const [name, value] of values) {
    for (const node of reachable([value], isData)) {
      const first = isData(node) ? remember(firstNames, node, () => name) : name;
      if (first !== name) sharers.add(first).add(name);
    }
  }
  const shared = values
    .filter(([name]) => sharers.has(name))
    .sort(([a], [b]) => (a < b ? -1 : Number(a > b)));
  return shared.length > 0 ? [shapeOf(tupleOf([...new Map(shared)].flat()))] : [];
}

/**
 * For an app with a `version`: which value is where, as far as its manifest does not say. That lists
 * values by name, and so cannot tell `[scale(2), shift(3)]` from `[scale(3), shift(2)]`.
 */
export function arrangementOf(root: Field, given: Node, manifest: Manifest): string[] {
  const digests = new Map<string, string>();
  const values = manifest.filter(({ kind }) => kind === "value");
  const repeated = new Set(
    values
      .filter(({ name, digest }) => remember(digests, name, () => digest) !== digest)
      .map(({ name }) => name),
  );
  const holdsCode = (field: Field): boolean =>
    (isNode(field) && (field.tag === "import" || field.tag === "function")) ||
    partsUpToCode(field).some((node) => isClosure(node) || node.tag === "app");
  const functions = withTag(reachable([root]), "function");
  const chosen = new Set(functions.flatMap(dataOf).flatMap(([, value]) => partsUpToCode(value)));
  // A function that is itself data has its place in the shape of what holds it.
  const places = functions
    .filter((node) => node === root || isClass(node) || !chosen.has(node))
    .flatMap((node) =>
      dataOf(node)
        .filter(([name, value]) => repeated.has(name) || holdsCode(value))
        .map(
          ([name, value]) =>
            `${repeated.has(name) && node !== root ? node.name : ""} ${name} ${shapeOf(value)}`,
        ),
    );
  return [...new Set(places), ...sharingOf([...functions.flatMap(dataOf), ["", given]])].sort();
}
