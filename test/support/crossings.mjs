import { ParcelSender } from "../../dist/worker/parcels.js";

/** How often a shared value is sent to a worker while an action runs. */
export async function crossingsDuring(action) {
  const { wrap } = ParcelSender.prototype;
  let crossings = 0;
  ParcelSender.prototype.wrap = function (...args) {
    const batch = wrap.apply(this, args);
    crossings += batch.heads.filter(({ call }) => call?.shared[0]?.parcel).length;
    return batch;
  };
  try {
    await action();
  } finally {
    ParcelSender.prototype.wrap = wrap;
  }
  return crossings;
}
