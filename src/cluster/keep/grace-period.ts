/** Long enough for a request to shut down, or a kill, to follow an interrupt. */
const GRACE_MS = 3000;

/** Holds back the stopping of kept tasks after an interrupt, since Jupyter interrupts a kernel before it restarts it. */
export class GracePeriod {
  private stops: (() => void)[] = [];
  private timer?: NodeJS.Timeout;

  /** Resolves when `stop` has been called, which is never if the kernel ends first. */
  grant(stop: () => void): Promise<void> {
    this.timer ??= setTimeout(() => this.end(), GRACE_MS);
    return new Promise((resolve) => this.stops.push(() => resolve(stop())));
  }

  /** The kernel goes on, so the tasks stop. */
  end(): void {
    if (this.timer) for (const stop of this.cancel()) stop();
  }

  /** The kernel is ending, so they go on. */
  cancel(): (() => void)[] {
    this.timer = void clearTimeout(this.timer);
    return this.stops.splice(0);
  }
}
