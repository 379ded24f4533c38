// The kernel's calls of the user's code. Stop ends the code, and not the library's work around it.
import { runTerminable } from "../../capture";

let isInside = false;
let canBeStopped = false;

/** For a kernel that hears Stop while code runs. */
export function expectStops(): void {
  canBeStopped = true;
}

/** Whether ending the running code now would come to rest in `stoppable`. */
export const isInStoppable = (): boolean => isInside;

/** What `work` gives or, if Stop ends it, what `instead` does. */
export function stoppable<T>(work: () => T, instead: () => T): T {
  if (!canBeStopped || isInside) return work();
  let ending: (() => T) | undefined;
  isInside = true;
  runTerminable(() => {
    try {
      const value = work();
      ending = () => value;
    } catch (error) {
      ending = () => {
        throw error;
      };
    }
  });
  isInside = false;
  return (ending ?? instead)();
}
