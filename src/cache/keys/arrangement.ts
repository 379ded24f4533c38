import { STAND_INS } from "../../capture/closures/code";
import { digest, reachable } from "../../codec/digest";
import { codeOf, type Field, FIRST_SLOT, importOf, isNode, Node, settled } from "../../codec/graph";
import { remember } from "../../support/memo";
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
  if (value.tag === "import")
    return (
      name === STAND_INS.superclass ||
      name === "default" ||
      (importOf(value).path.at(-1) ?? name) === name ||
      importOf(value).path[0] === "default"
    );
  return (
    (value.tag === "function" || value.tag === "app") &&
    (value.fields[0] === name || name === STAND_INS.superclass)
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
        : isClass(node)
          ? String(node.fields[0])
          : undefined,
    meaning: (node) => (isClosure(node) ? 0 : undefined),
    fieldsOf: (node) => (isClosure(node) ? [node.fields[0], ...dataOf(node).flat()] : node.fields),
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
  return shared.length > 0 ? [shapeOf(new Node("array", [...new Map(shared)].flat()))] : [];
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
  return [...new Set(places), ...sharingOf([...functions.flatMap(dataOf), ["", given]])].sort();
}
