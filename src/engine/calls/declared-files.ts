import { FIRST_OUTSIDE, hasFacts } from "../../codec/compact";
import { reachable } from "../../codec/digest";
import { partsOfCall } from "../../codec/encode/encode";
import { expanded } from "../../codec/expanded";
import { type Field, type Graph, isNode, Node, settled } from "../../codec/graph";
import type { FileRole } from "../../io/files/data-file";
import { displayPath } from "../../support/places";
import type { FileUse } from "../../views/model/task-info";

export interface TaskFile {
  path: string;
  url?: string;
  role: FileRole;
  node?: Node;
}

export function fileOf(node: Node): TaskFile {
  const [localPath, url, role] = node.fields as [string, string | null, FileRole];
  return { path: localPath, url: url ?? undefined, role, node };
}

/** A call's outputs in the order that they are written in its arguments, then any that it captures. */
export function declaredOutputs(call: Graph): TaskFile[] {
  const outputs = call.files.filter((node) => node.fields[2] === "output");
  if (outputs.length < 2) return outputs.map(fileOf);
  const seen = new Set<Node>();
  const args = new Node("array", partsOfCall(call).args);
  // A bulk has its files column by column.
  const isReordered = (node: Node): boolean =>
    hasFacts(node) && node.fields.slice(FIRST_OUTSIDE).some(isNode);
  const stack: Field[] = [[...reachable([args])].some(isReordered) ? expanded(args) : args];
  while (stack.length > 0) {
    const node = settled(stack.pop());
    if (!isNode(node) || seen.has(node)) continue;
    seen.add(node);
    for (let i = node.fields.length - 1; i >= 0; i--) stack.push(node.fields[i]);
  }
  const isOutput = new Set(outputs);
  return [...new Set([...seen, ...outputs])].filter((node) => isOutput.has(node)).map(fileOf);
}

export function describeFiles(files: TaskFile[]): FileUse[] {
  return files.map(({ path: file, url, role }) => ({ name: url ?? displayPath(file), role }));
}
