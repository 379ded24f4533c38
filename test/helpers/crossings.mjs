import { BatchWriter } from "../../dist/workers/protocol/wire.js";

/** How often a shared value is sent to a worker while an action runs. */
export async function crossingsDuring(action) {
  const { wrap } = BatchWriter.prototype;
  let crossings = 0;
  BatchWriter.prototype.wrap = function (...args) {
    const batch = wrap.apply(this, args);
    crossings += batch.references.filter(({ shared }) => shared[0]?.value).length;
    return batch;
  };
  try {
    await action();
  } finally {
    BatchWriter.prototype.wrap = wrap;
  }
  return crossings;
}
