import { digest, reachable } from "../codec/digest";
import { codeOf, type Field, FIRST_SLOT, importOf, isNode, type Node, settled } from "../codec/graph";
import { remember } from "../support/memo";
import { isClass, type Manifest } from "./manifest";

function capturesOf(node: Node): [name: string, value: Field][] {
  return codeOf(node).slots.map((slot, index) => {
    const value = settled(node.fields[FIRST_SLOT + index]);
    return [slot.name, isNode(value) && value.tag === "box" ? settled(value.fields[0]) : value];
  });
}

/** Code that goes by its own name, which a version stands for. Any other function is data too: it was chosen, or made. */
function isHelper([name, value]: [string, Field]): boolean {
  if (!isNode(value)) return false;
  return (
    value.tag === "import" ||
    value.tag === "app" ||
    (value.tag === "function" && (value.fields[0] === name || isClass(value)))
  );
}

const dataOf = (node: Node): [string, Field][] =>
  capturesOf(node)
    .filter((capture) => !isHelper(capture))
    .sort(([a], [b]) => (a < b ? -1 : 1));

const isClosure = (node: Node): boolean => node.tag === "function" && !isClass(node);

/** A hash of data in which a function is its name and the data that it captures. */
function shapeOf(field: Field): string {
  return digest(field, {
    mask: (node) =>
      node.tag === "import"
        ? importOf(node).path.join(".")
        : isClass(node) || node.tag === "app"
          ? String(node.fields[0])
          : undefined,
    meaning: (node) => (isClosure(node) ? 0 : undefined),
    fieldsOf: (node) => (isClosure(node) ? [node.fields[0], ...dataOf(node).flat()] : node.fields),
  });
}

/**
 * For an app with a `version`: which value is where, as far as its manifest does not say. That lists
 * values by name, and so cannot tell `[scale(2), shift(3)]` from `[scale(3), shift(2)]`.
 */
export function arrangementOf(root: Field, manifest: Manifest): string[] {
  const digests = new Map<string, string>();
  const values = manifest.filter(({ kind }) => kind === "value");
  const repeated = new Set(
    values
      .filter(({ name, digest }) => remember(digests, name, () => digest) !== digest)
      .map(({ name }) => name),
  );
  const holdsCode = (field: Field): boolean =>
    [...reachable([field], (node) => node.tag !== "function")].some(
      (node) => isClosure(node) || node.tag === "app",
    );
  const functions = [...reachable([root])].filter(({ tag }) => tag === "function");
  const chosen = new Set(
    functions
      .flatMap(dataOf)
      .flatMap(([, value]) => [...reachable([value], (node) => node.tag !== "function")]),
  );
  // A function that is itself data has its place in the shape of what holds it.
  const places = functions
    .filter((node) => node === root || isClass(node) || !chosen.has(node))
    .flatMap((node) =>
      dataOf(node)
        .filter(([name, value]) => repeated.has(name) || holdsCode(value))
        .map(
          ([name, value]) =>
            `${repeated.has(name) && node !== root ? node.fields[0] : ""} ${name} ${shapeOf(value)}`,
        ),
    );
  return [...new Set(places)].sort();
}
