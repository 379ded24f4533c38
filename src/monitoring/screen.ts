export type Bundle = Record<string, unknown>;

/** Somewhere that pictures can be shown: the output of the running cell. */
export interface Screen {
  /** Shows `bundle` now, and `finished` in its place when that is ready. */
  show(bundle: Bundle, finished?: Promise<Bundle>): void;
}

export let screen: Screen | undefined;

export function setScreen(next: Screen): void {
  screen = next;
}

/** Values that have shown themselves, and need not be printed as a cell's last value too. */
export const alreadyShown = new WeakSet<object>();
