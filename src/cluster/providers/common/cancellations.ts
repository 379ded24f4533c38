import type { Socket } from "node:net";
import { startWatchdog } from "../../../support/system/exit-hook";
import { MOST_AT_ONCE, words } from "./channel";

/** The shell runs this when its input ends. Until then that input sets and unsets the variables `command_N`. */
const RUN_ALL = `lane=0; while [ $lane -lt ${MOST_AT_ONCE} ]; do
  (n=$lane; while [ $n -lt $count ]; do eval "next=\\$command_$n"; eval "$next"; n=$((n + ${MOST_AT_ONCE})); done) &
  lane=$((lane + 1))
done`;

/** Commands that are run when we end, however we end. One process holds them all, and runs a few at a time. */
export class Cancellations {
  private shell?: Socket;
  private readonly numbers = new Set<number>();
  private count = 0;

  /** Returns how to call the command off. */
  add(argv: string[]): () => void {
    if (!this.shell) {
      this.shell = startWatchdog("exec /bin/sh -s");
      this.shell?.write(`count=0; ${words("trap", RUN_ALL, "EXIT")}\n`);
      this.count = 0;
    }
    const number = this.count++;
    this.numbers.add(number);
    this.shell?.write(`command_${number}=${words(`(exec ${words(argv)})`)} count=${this.count}\n`);
    return () => {
      this.shell?.write(`unset command_${number}\n`);
      this.numbers.delete(number);
      if (this.numbers.size > 0) return;
      this.shell?.end();
      this.shell = undefined;
    };
  }
}
