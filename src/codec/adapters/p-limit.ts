import type { AnyFunction } from "../../capture";
import { Refusal } from "../encode/visit";
import { isFrom } from "./adapter";

/** It could be copied, but each task would count only its own calls, and wait for ever for those that were under way. */
export function refuseLimiter(fn: AnyFunction): void {
  if (Object.hasOwn(fn, "clearQueue") && isFrom(fn, /node_modules[\\/]p-limit[\\/]/))
    throw new Refusal(
      "a limiter of p-limit",
      "A copy would not count the calls of other tasks. To limit the app's calls, drop the limiter and use " +
        "app(fn, { concurrency: n }). To limit work within one task, make the limiter inside the app.",
    );
}
