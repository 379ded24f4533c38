// SCALE shrinks the values and keeps the number of tasks, for a quick trial on a small machine.
export const SCALE = Number(process.env.SCALE ?? 1);
if (!(SCALE > 0)) throw new Error(`SCALE must be a number above 0, not "${process.env.SCALE}".`);

export const scaled = (size) => Math.max(1, Math.round(size * SCALE));

export const ITEMS_IN_100_MB = scaled(100e6 / 8);
export const ITEMS_IN_50_MB = scaled(50e6 / 8);
