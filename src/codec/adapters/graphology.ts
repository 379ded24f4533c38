import { hasAll, type KeyAdapter } from "./adapter";

type Graph = { export(): { edges: { key: string }[] } };

/** The keys that a graph makes for its edges begin with a random number. */
export const graphology: KeyAdapter = (value) => {
  if (!hasAll(value, ["_nodes", "_edges", "_edgeKeyGenerator"])) return undefined;
  const whole = (value as Graph).export();
  for (const edge of whole.edges) edge.key = edge.key.replace(/^geid_\d+/, "geid");
  return [value.constructor, whole];
};
