let [isServing, isKernel] = [false, false];

export function becomeWorker(): void {
  isServing = true;
}

/** For the kernel that the library starts itself. */
export function becomeKernel(): void {
  isKernel = true;
}

export const isOwnKernel = (): boolean => isKernel;
export const isWorker = (): boolean => isServing;
