import { onEveryEngine } from "../../api";
import { printUnseenFailures, useTerminal } from "../../monitoring";
import { warnOnce } from "../../support/log";
import { messageOf } from "../../support/text";
import { loadExtension } from "./load";
import { findTslab, isInTslab } from "./tslab";

/** Long enough for a cell to catch a failure that it awaits. */
const GRACE_MS = 200;

/** Extends the tslab kernel that has imported us. Anywhere else, tasks are heard of on the standard streams. */
export function attachToHost(): void {
  if (!isInTslab()) return useTerminal();
  try {
    const tslab = findTslab();
    new (loadExtension().KernelExtension)(tslab);
  } catch (error) {
    warnOnce(
      `this tslab is not built as expected (${messageOf(error)}). Apps work, with plain text in place of graphs and ` +
        "cell tracebacks. Install tslab 1.0.22 to get them back.",
    );
    useTerminal();
    let timer: NodeJS.Timeout | undefined;
    onEveryEngine((engine) => {
      const report = (): void => {
        engine.stores.flushAfterTasks();
        printUnseenFailures(
          engine,
          engine.failures.takeUnseen(engine.tasks.underWay, () => true),
        );
      };
      engine.events.idle.subscribe(() => {
        clearTimeout(timer);
        timer = setTimeout(report, GRACE_MS).unref();
      });
    });
  }
}
