import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { ProviderError } from "../../support/errors";
import { log, warnOnce } from "../../support/log";
import { messageOf } from "../../support/text";
import type { BlockDetails, BlockStatus, PilotStatus } from "../../views/model";
import { Cancellations } from "../providers/common/cancellations";
import type { Channel } from "../providers/common/channel";
import { type BlockReport, type BlockRequest, isAtLimit, type Provider } from "../providers/common/provider";
import { type Block, blockStatusOf, idOf, type KeptBlock, newBlock, noteReport } from "./fleet-block";
import { walltimeOf } from "./walltime";

export interface FleetOptions extends Pick<BlockRequest, "workingDir" | "flowDir"> {
  startTimeout: number;
  /** The blocks outlive the kernel. */
  isKept?: boolean;
}

export interface FleetListener {
  script(block: Block, channel?: Channel): Promise<string>;
  /** `wasTaken`: by its time limit or from outside, and not by a crash. */
  gone(block: Block, wasTaken: boolean): void;
  /** Blocks have failed to start too often in a row. */
  hopeless(error: ProviderError): void;
  /** A block has got its id, or has been released. */
  changed?(): void;
}

type LostBlock = { block: Block; why: string; log?: string };

const MOST_FAILED_STARTS = 3;
const MOST_LOST = 3;
/** Releasing a lost block removes its log, and waits this long for that to be read. */
const LOG_WAIT_MS = 1000;
/** A site goes on counting a job for a while after it was cancelled. */
const LINGERING_MS = 15_000;
const LONGEST_OFFER_WAIT_MS = 60_000;

/** The blocks of one cluster: asks for them, watches them and gives them back. */
export class Fleet {
  readonly blocks = new Set<Block>();
  /** No block is asked for before this, so that one that cannot start is not asked for in a tight loop. */
  restUntil = 0;
  /** The latest first. They are kept so that the panel can say what became of them. */
  private lost: LostBlock[] = [];
  private readonly cancellations = new Cancellations();
  private failedStarts = 0;
  /** Refusals in a row, and when a refused block is next offered. */
  private refusals = 0;
  private offerAt = 0;
  private releasedAt = -Infinity;
  private polledAt = 0;
  private isPolling = false;

  constructor(
    private readonly provider: Provider,
    private readonly options: FleetOptions,
    private readonly listener: FleetListener,
  ) {}

  add(): void {
    const block = newBlock(`tslab-flow-${randomBytes(5).toString("hex")}`);
    this.blocks.add(block);
    this.offer(block);
  }

  kept(): KeptBlock[] {
    const { provider } = this;
    return this.submitted().map(({ name, id, hasStarted, startedAt }) => ({
      name,
      id: id!,
      note: provider.noteOf?.(id!),
      cancelCommand: provider.cancelCommand?.(id!),
      hasStarted,
      startedAt,
    }));
  }

  /** Takes over the blocks of an earlier kernel. */
  adopt(kept: KeptBlock[]): void {
    for (const { name, id, note, hasStarted, startedAt } of kept) {
      const channel = this.provider.adopt?.(id, note) ?? undefined;
      const block = { ...newBlock(name, hasStarted), id, channel, startedAt };
      this.blocks.add(block);
      this.arm(block);
    }
  }

  named(name: string): Block | undefined {
    return [...this.blocks].find((block) => block.name === name && !block.isLeaving);
  }

  noteStarted(block: Block): void {
    Object.assign(block, { hasStarted: true, busyAt: Date.now(), report: { state: "running" } });
    block.startedAt ??= Date.now();
    this.failedStarts = 0;
    // Some sites count only the jobs that wait.
    this.offerSoon();
  }

  async poll(): Promise<void> {
    this.offerRefused();
    const watched = this.submitted();
    // Blocks that are starting are watched more closely, so that a failure is heard of soon.
    const interval =
      (this.provider.pollInterval ?? 5000) / (watched.every(({ hasStarted }) => hasStarted) ? 1 : 2);
    if (this.isPolling || watched.length === 0 || Date.now() - this.polledAt < interval) return;
    this.isPolling = true;
    try {
      const reports = await this.provider.status(watched.map(({ id }) => id!));
      for (const block of watched) this.update(block, reports[block.id!]);
    } catch (error) {
      warnOnce(
        `the state of the ${this.provider.name} blocks cannot be read: ${messageOf(error)}`,
        `status ${this.provider.name}`,
      );
      for (const block of watched) this.update(block, { state: "unknown", reason: messageOf(error) });
    }
    [this.isPolling, this.polledAt] = [false, Date.now()];
  }

  /** Ends a block that is of no more use. If no pilot of it was ever heard, that is a failure to start. */
  lose(block: Block, why: string, wasTaken = false): void {
    if (block.isLeaving) return;
    log("warn", "block lost", { block: idOf(block), why });
    const isFailedStart = !block.hasStarted;
    // A job that is cancelled while it waits has not failed, but it cannot be replaced for ever.
    if (isFailedStart) this.failedStarts += wasTaken ? 0.25 : 1;
    const isHopeless = isFailedStart && this.failedStarts >= MOST_FAILED_STARTS;
    if (isHopeless) this.failedStarts = 0;
    if (isFailedStart)
      this.restUntil = isHopeless ? Infinity : Math.max(this.restUntil, Date.now() + 500 * this.failedStarts);
    const lost: LostBlock = { block, why };
    this.lost = [lost, ...this.lost].slice(0, MOST_LOST);
    this.release(block, async () => {
      const reading = this.readLog(lost).catch(() => {});
      if (!isHopeless) return void (await Promise.race([reading, sleep(LOG_WAIT_MS, "", { ref: false })]));
      await reading;
      const subject = `${this.provider.name} could not start a block in ${MOST_FAILED_STARTS} tries${block.id === undefined ? "" : ` (the last was ${block.id})`}`;
      this.restUntil = 0;
      this.listener.hopeless(
        new ProviderError(`${subject}: ${why}${lost.log ? `\nIts standard error:\n${lost.log}` : ""}`),
      );
    });
    this.listener.gone(block, wasTaken);
  }

  release(block: Block, first?: () => Promise<void>): void {
    if (block.isLeaving) return;
    block.isLeaving = true;
    block.releasing = this.cancel(block, first);
  }

  async releaseAll(): Promise<void> {
    for (const block of this.blocks) this.release(block);
    await Promise.all([...this.blocks].map(({ releasing }) => releasing));
  }

  describe(): BlockStatus[] {
    return [...this.blocks].map(blockStatusOf);
  }

  details(pilotsOf: (block: Block) => PilotStatus[]): BlockDetails[] {
    const walltime = walltimeOf(this.provider);
    const present = [...this.blocks].filter((block) => !this.lost.some((each) => each.block === block));
    return [
      ...present.map((block) => {
        const { startedAt, isLeaving } = block;
        const isUp = startedAt !== undefined && !isLeaving;
        const msLeft = isUp && walltime ? Math.max(0, startedAt + walltime - Date.now()) : undefined;
        return {
          ...blockStatusOf(block),
          minutesLeft: msLeft && Math.floor(msLeft / 60_000),
          hasLog: isUp && block.id !== undefined && this.provider.stderr !== undefined,
          pilots: pilotsOf(block),
        };
      }),
      ...this.lost.map(({ block, why, log }) => ({
        id: idOf(block),
        state: "lost",
        reason: why,
        hasLog: !!log,
      })),
    ];
  }

  async logOf(id: string): Promise<string | undefined> {
    const isPresent = [...this.blocks].some((block) => block.id === id && !block.isLeaving);
    return isPresent ? this.provider.stderr?.(id) : this.lost.find(({ block }) => block.id === id)?.log;
  }

  private async cancel(block: Block, first?: () => Promise<void>): Promise<void> {
    try {
      await block.submitting;
      await first?.();
      if (block.id !== undefined) await this.provider.cancel(block.id);
      block.disarm?.();
      if (block.id !== undefined) this.releasedAt = Date.now();
      this.offerSoon();
      log("info", "block released", { block: block.id });
    } catch (error) {
      warnOnce(`the ${this.provider.name} block ${block.id} could not be released: ${messageOf(error)}`);
    }
    this.blocks.delete(block);
    this.listener.changed?.();
  }

  private async readLog(lost: LostBlock): Promise<void> {
    if (lost.block.id !== undefined) lost.log = (await this.provider.stderr?.(lost.block.id))?.trim();
  }

  private offer(block: Block): void {
    block.submitting = this.submit(block).catch((error) => void this.noteRefusal(block, error));
  }

  /** One at a time, however many wait. */
  private offerRefused(): void {
    if (Date.now() < Math.max(this.offerAt, this.restUntil)) return;
    const block = [...this.blocks].find(({ isRefused, isLeaving }) => isRefused && !isLeaving);
    if (!block) return;
    [block.isRefused, this.offerAt] = [false, Date.now() + LONGEST_OFFER_WAIT_MS];
    this.offer(block);
  }

  private offerSoon(): void {
    [this.refusals, this.offerAt] = [0, 0];
  }

  /** A refusal is a reason to wait if it names a limit, or if the site has accepted the same request from us. */
  private async noteRefusal(block: Block, error: unknown): Promise<void> {
    // The answer to the request that took the last place may still be on its way.
    await Promise.all([...this.blocks].map(({ submitting }) => submitting));
    if (block.isLeaving) return;
    const [reason, { name }] = [messageOf(error), this.provider];
    const hasOthers =
      [...this.blocks].some(({ id }) => id !== undefined) || Date.now() - this.releasedAt < LINGERING_MS;
    if (!hasOthers && !isAtLimit(error)) {
      this.offerSoon();
      return this.lose(block, reason);
    }
    // Blocks that were asked for together are refused together, which counts once.
    if (block.report.reason !== undefined) this.refusals++;
    this.offerAt = Date.now() + Math.min(1000 * 2 ** this.refusals, LONGEST_OFFER_WAIT_MS);
    // As the longest idle, it is the first to go when fewer blocks are wanted.
    Object.assign(block, { isRefused: true, busyAt: 0, report: { state: "pending", reason } });
    // A refusal that soon passes is ordinary, and so is a limit that our own blocks fill.
    if (this.refusals >= MOST_FAILED_STARTS && !(isAtLimit(error) && hasOthers))
      warnOnce(`a ${name} block waits until it is accepted: ${reason}`, `refused by ${name}`);
  }

  private async submit(block: Block): Promise<void> {
    const script = (channel?: Channel): Promise<string> =>
      this.listener.script(block, (block.channel = channel));
    const { workingDir, flowDir } = this.options;
    block.id = String(await this.provider.submit({ name: block.name, workingDir, flowDir, script }));
    block.busyAt = Date.now();
    if (!block.hasStarted) block.report = { state: "pending" };
    this.offerAt = 0;
    this.arm(block);
    log("info", "block submitted", { block: block.id, provider: this.provider.name });
    this.listener.changed?.();
  }

  private submitted(): Block[] {
    return [...this.blocks].filter(({ id, isLeaving }) => id !== undefined && !isLeaving);
  }

  /** Has the block cancelled if the kernel dies. */
  private arm(block: Block): void {
    const command = this.options.isKept ? undefined : this.provider.cancelCommand?.(block.id!);
    block.disarm = command && this.cancellations.add(command);
  }

  private update(block: Block, report: BlockReport | undefined): void {
    const loss = noteReport(block, report, this.options.startTimeout);
    if (loss) this.lose(block, loss.why, loss.wasTaken);
  }
}
