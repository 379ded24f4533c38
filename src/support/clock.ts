const { timeOrigin } = performance;

/** Milliseconds since 1970, with fractions. All threads of a process read the same clock. */
export function now(): number {
  return timeOrigin + performance.now();
}
