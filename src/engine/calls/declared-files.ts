import { argumentsOfCall, type Graph, inWrittenOrder, type Node, withTag } from "../../codec";
import type { FileRole } from "../../io";
import { displayPath } from "../../support/paths";
import type { FileUse } from "../../views/model";

export interface TaskFile {
  path: string;
  url?: string;
  role: FileRole;
  node?: Node<"file">;
}

export const fileOf = (node: Node<"file">): TaskFile => ({
  path: node.path,
  url: node.url ?? undefined,
  role: node.role,
  node,
});

/** A call's outputs in the order that they are written in its arguments, then any that it captures. */
export function declaredOutputs(call: Graph): TaskFile[] {
  const outputs = new Set(call.files.filter(({ role }) => role === "output"));
  const written = outputs.size > 1 ? withTag(inWrittenOrder(argumentsOfCall(call)), "file") : [];
  return [...new Set([...written.filter((node) => outputs.has(node)), ...outputs])].map(fileOf);
}

export function describeFiles(files: TaskFile[]): FileUse[] {
  return files.map(({ path: file, url, role }) => ({ name: url ?? displayPath(file), role }));
}
