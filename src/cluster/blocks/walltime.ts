import { type SchedulerOptions, secondsOf } from "../providers/common/job-options";
import type { Provider } from "../providers/common/provider";

/** In milliseconds. Schedulers and clouds have one, and give their name and options as their settings. */
export function walltimeOf({ name, settings }: Provider): number | undefined {
  if (!Array.isArray(settings) || name === "local") return undefined;
  return 1000 * secondsOf((settings[1] as SchedulerOptions | undefined)?.walltime);
}
