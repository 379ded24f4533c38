import v8 from "node:v8";
import vm from "node:vm";

let gc: (() => void) | undefined;

export function collectGarbage(): void {
  if (!gc) v8.setFlagsFromString("--expose-gc");
  (gc ??= vm.runInNewContext("gc") as () => void)();
}
