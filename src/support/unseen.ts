// Telling whose a read is takes a look at the stack, which costs several times what reading a small file does.
let depth = 0;

export const isUnseen = (): boolean => depth > 0;

/** For the library's own work on many files. No task or cell has read them. */
export function unseen<T>(work: () => T): T {
  depth++;
  try {
    return work();
  } finally {
    depth--;
  }
}
