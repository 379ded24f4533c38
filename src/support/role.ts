let isServing = false;

export function becomeWorker(): void {
  isServing = true;
}

export const isWorker = (): boolean => isServing;
