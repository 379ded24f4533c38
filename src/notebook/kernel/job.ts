// What the kernel does for `tslab-flow run`, so that a notebook ends as a script would.
import { createHook } from "node:async_hooks";
import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { currentEngine } from "../../api";
import { tracedOwner } from "../../engine";
import type { Bundle } from "../../monitoring";
import { errorCode } from "../../support/text";
import { BEGIN, ECHO, FINISH, VALUE_FIELD } from "../../views/model";
import type { Message } from "./tslab";
import type { Wire } from "./wire";

/** A timer that is further off is taken for a time limit that nobody has cleared. */
const LONGEST_TIMER_MS = 60_000;
/** A connection or a program that has been quiet this long is taken to be left over. */
const QUIET_MS = 5000;
const POLL_MS = 20;

type Timer = NodeJS.Timeout & { _destroyed: boolean; _repeat: number | null; _idleTimeout: number };

const countOf = (kinds: RegExp): number =>
  process.getActiveResourcesInfo().filter((kind) => kinds.test(kind)).length;

/** Node may have made the descriptor one that does not block. */
function writeNow(fd: number, text: string): void {
  for (let bytes = Buffer.from(text); bytes.length > 0;)
    try {
      bytes = bytes.subarray(fs.writeSync(fd, bytes));
    } catch (error) {
      if (errorCode(error) !== "EAGAIN") return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
}

export class KernelJob {
  private timers: Timer[] = [];
  private pruneAt = 0;
  private activeAt = 0;

  constructor(
    private readonly wire: Wire,
    request: Message,
  ) {
    // Only there is it in order with what programs write.
    wire.published.subscribe(({ header, content }) => {
      if (header.msg_type === "stream")
        writeNow(content.name === "stderr" ? 2 : 1, ECHO + content.text + ECHO);
      if ((content.metadata as Record<string, unknown> | undefined)?.[VALUE_FIELD])
        writeNow(1, `${ECHO}${(content.data as Bundle)["text/plain"]}\n${ECHO}`);
    });
    createHook({
      init: (_id, type, _trigger, resource) => type !== "PROMISE" && this.noteStart(type, resource),
    }).enable();
    this.answer(request, BEGIN.reply, {});
  }

  /** Waits for tasks, and for whatever else the cells have started. `settle` shows the failures that nobody has seen. */
  async finish(request: Message, settle: () => Promise<void>): Promise<void> {
    this.activeAt = performance.now();
    for (let quiet = 0; quiet < 2; await sleep(POLL_MS)) {
      const isWorking = currentEngine().tasks.underWay.size + this.dueTimers().length + countOf(/Req/) > 0;
      if (isWorking) this.activeAt = performance.now();
      const isWaiting =
        countOf(/^(TCPSocket|Process)Wrap$/) > 0 && performance.now() - this.activeAt < QUIET_MS;
      quiet = isWorking || isWaiting ? 0 : quiet + 1;
    }
    await settle();
    this.answer(request, FINISH.reply, { exitCode: Number(process.exitCode ?? 0) });
  }

  private answer(request: Message, type: string, content: object): void {
    this.wire.send(request, type, content);
    this.wire.sendState(request, "idle");
  }

  private noteStart(type: string, resource: object): void {
    if (!tracedOwner()) return;
    if (type !== "Timeout") this.activeAt = performance.now();
    else if (this.timers.push(resource as Timer) > this.pruneAt)
      this.pruneAt = 2 * this.dueTimers().length + this.timers.length + 100;
  }

  private dueTimers(): Timer[] {
    this.timers = this.timers.filter((timer) => !timer._destroyed);
    return this.timers.filter(
      (timer) => timer.hasRef() && !timer._repeat && timer._idleTimeout <= LONGEST_TIMER_MS,
    );
  }
}
