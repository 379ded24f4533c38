/** Its collections compare the keys of equal hashes, so it does no harm if two processes hand out the same one. */
export const toleratesEqualIds = (file: string): boolean => /node_modules[\\/]immutable[\\/]/.test(file);
