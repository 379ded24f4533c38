// What the processes that take a measurement have in common.
export const range = (length) => Array.from({ length }, (_, i) => i);

export async function timed(action) {
  const startedAt = performance.now();
  const answer = await action();
  return { ms: performance.now() - startedAt, answer };
}

export const ms = async (action) => (await timed(action)).ms;

/** An executor of the kind "threads", "processes" or "cluster". */
export function twoWorkers(flow, kind) {
  if (kind === "cluster") return flow.cluster({ provider: flow.providers.local(), workersPerNode: 2 });
  if (kind === "threads" || kind === "processes") return flow[kind]({ workers: 2 });
  throw new Error(`There is no executor "${kind}". Use threads, processes or cluster.`);
}
