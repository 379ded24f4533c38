import { type Bytes, digestOf, type Handle, isHandle, isHere, type Packed, remotes } from "../../codec";
import { WorkerLost } from "../../support/errors";
import { headline } from "../../support/text";
import type { Job, KernelAttempt } from "../../workers";
import { Lost, type Transfers } from "../transfer/transfers";
import { rerunOf, type TaskFacts } from "./rerun";

const MOST_RERUNS = 5;

/** How to make again a result that only a node has. It keeps no bytes on any node alive. */
interface Recipe {
  readonly task: TaskFacts;
  /** Its blobs that were on nodes are left out, and stand in `inputs`. */
  readonly job: Job;
  readonly inputs: (Origin | undefined)[];
  readonly text: string;
  /** For each blob of the result: its length and digest, and its handle while anybody has that. */
  readonly blobs: { byteLength: number; digest: string; handle?: WeakRef<Handle> }[];
  /** Something depends on exactly these bytes, so no others will do. */
  isSeen: boolean;
  reruns: number;
  running?: Promise<Bytes[]>;
}

interface Origin {
  readonly recipe: Recipe;
  readonly position: number;
}

function withBlobs(job: Job, blobs: Bytes[]): Job {
  return blobs.length > 0 ? { ...job, call: { ...job.call!, blobs } } : job;
}

/** Remembers how the results that stay on nodes were made, and makes again those that are lost. */
export class Lineage {
  isClosed = false;
  private readonly origins = new WeakMap<Handle, Origin>();
  /** What has taken the place of a lost handle. */
  private readonly successors = new WeakMap<Handle, Handle>();
  private readonly reruns = new WeakMap<KernelAttempt, Recipe>();

  constructor(
    private readonly transfers: Transfers,
    private readonly submit: (attempt: KernelAttempt) => void,
  ) {}

  /** After an attempt has succeeded. */
  noteMade(attempt: KernelAttempt, job: Job, { text, blobs }: Packed): void {
    const given = job.call?.blobs ?? [];
    given.forEach((bytes) => this.noteSeen(bytes));
    const isNew = (bytes: Bytes): bytes is Handle => !isHere(bytes) && !remotes.has(bytes as Handle);
    if (!blobs.some(isNew)) return;
    const { id, name, environment, reach, priority } = attempt;
    const inputs = given.map((bytes) => (isHere(bytes) ? undefined : this.origins.get(bytes as Handle)));
    const ownBlobs = given.map((bytes, at) => (inputs[at] ? new Uint8Array() : bytes));
    const recipe = this.reruns.get(attempt) ?? {
      task: { id, name, environment, reach, priority },
      job: withBlobs(job, ownBlobs),
      inputs,
      text,
      blobs: blobs.map((bytes) => ({
        byteLength: bytes.byteLength,
        digest: isHandle(bytes) ? bytes.digest! : digestOf(bytes),
        handle: isHandle(bytes) ? new WeakRef(bytes) : undefined,
      })),
      isSeen: false,
      reruns: 0,
    };
    blobs.forEach((bytes, position) => isNew(bytes) && this.follow(bytes, { recipe, position }));
  }

  noteSeen(bytes: Bytes): void {
    const origin = isHandle(bytes) && this.origins.get(bytes);
    if (origin) origin.recipe.isSeen = true;
  }

  isOurs(handle: Handle): boolean {
    return this.origins.has(handle);
  }

  /** The handle itself, or the one that has taken its place. */
  current(handle: Handle): Handle {
    while (!isHere(handle) && this.successors.has(handle)) handle = this.successors.get(handle)!;
    return handle;
  }

  /** A job with the handles that have taken the place of lost ones. */
  renew(job: Job): Job {
    const blobs = job.call?.blobs;
    if (!blobs?.some((bytes) => this.successors.has(bytes as Handle))) return job;
    const renewed = blobs.map((bytes) => (isHandle(bytes) ? this.current(bytes) : bytes));
    return withBlobs(job, renewed);
  }

  isLost(handle: Handle): boolean {
    const current = this.current(handle);
    return !isHere(current) && this.isOurs(current) && !this.transfers.holderOf(current);
  }

  async restore(handle: Handle): Promise<void> {
    if (this.isLost(handle)) await this.obtain(this.origins.get(this.current(handle))!);
  }

  private follow(handle: Handle, origin: Origin): void {
    this.origins.set(handle, origin);
    remotes.set(handle, { fetch: () => this.fetch(handle), noteSeen: () => this.noteSeen(handle) });
  }

  private async fetch(handle: Handle): Promise<void> {
    while (!isHere(handle)) {
      await this.restore(handle);
      const current = this.current(handle);
      await this.transfers.fetch(current).catch((error) => error instanceof Lost || Promise.reject(error));
      // The successor owns the file, and lives as long as this handle does.
      handle.file ??= current.file;
    }
    this.noteSeen(handle);
    this.origins.delete(handle);
  }

  private async obtain({ recipe, position }: Origin): Promise<Handle> {
    const known = recipe.blobs[position].handle?.deref();
    if (known && !this.isLost(known)) return this.current(known);
    recipe.running ??= this.rerun(recipe).finally(() => (recipe.running = undefined));
    return (await recipe.running)[position] as Handle;
  }

  private async rerun(recipe: Recipe): Promise<Bytes[]> {
    const { task, job, inputs } = recipe;
    const fail = (why: string): never => {
      throw new WorkerLost(
        `The result of "${task.name}" was lost with its node, and ${why}.\nCall the app again. With \`cache: true\`, its results leave the node at once.`,
      );
    };
    if (this.isClosed) fail("its cluster has been shut down");
    if (++recipe.reruns > MOST_RERUNS) fail(`has been computed again ${MOST_RERUNS} times`);
    // A long chain must not be walked on the stack.
    await Promise.resolve();
    const given = await Promise.all(
      inputs.map((input, at) => (input ? this.obtain(input) : job.call!.blobs[at])),
    );
    const { text, blobs } = await new Promise<Packed>((resolve, reject) => {
      const attempt = rerunOf(task, withBlobs(job, given), resolve, reject);
      this.reruns.set(attempt, recipe);
      this.submit(attempt);
    }).catch((error) => fail(`computing it again failed: ${headline(error)}`));

    const digests = blobs.map((bytes) => (isHandle(bytes) && bytes.digest) || digestOf(bytes));
    const fits = recipe.blobs.every(
      ({ byteLength, digest, handle }, at) =>
        digests[at] === digest ||
        (handle && !recipe.isSeen && blobs[at] && isHandle(blobs[at]) && blobs[at].byteLength === byteLength),
    );
    if (text !== recipe.text || !fits) fail("computing it again gave another value");
    recipe.blobs.forEach((blob, at) => {
      if (!blob.handle) return;
      const [known, fresh] = [blob.handle.deref(), blobs[at] as Handle];
      blob.digest = digests[at];
      if (!known) blob.handle = new WeakRef(fresh);
      else if (this.isLost(known) && this.current(known) !== fresh) {
        this.successors.set(this.current(known), fresh);
        known.digest = digests[at];
      }
    });
    return blobs;
  }
}
