import { warnOnce } from "../../support/log";
import { headline } from "../../support/text";
import type { TaskOptions } from "../tasks/options";

const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** How long to wait before another attempt, or nothing if this failure is final. */
export function retryDelay(
  { retries = 0 }: TaskOptions,
  appName: string,
  attempt: number,
  error: unknown,
  /** The server has asked for a wait, which the app's gate sees to. */
  isAsked: boolean,
): number | undefined {
  const { count, delay = 0, when } = typeof retries === "number" ? { count: retries } : retries;
  if (isAsked ? count === 0 : attempt > count) return undefined;
  try {
    if (when && !when(error, attempt)) return undefined;
    if (isAsked) return 0;
    const ms = Number(typeof delay === "function" ? delay(attempt, error) : delay);
    return ms > 0 ? Math.min(ms, LONGEST_DELAY_MS) : 0;
  } catch (thrown) {
    warnOnce(`the retry policy of "${appName}" threw ${headline(thrown)}, so the task is not tried again.`);
    return undefined;
  }
}
