import { randomUUID } from "node:crypto";
import path from "node:path";
import pLimit from "p-limit";
import { explainUnkept, type Handle, isHere, makeFolder, removeFile, type ValueStore } from "../../codec";
import { StagingError } from "../../support/errors";
import type { Later } from "../../support/later";
import { remember } from "../../support/memo";
import { errorCode, messageOf } from "../../support/text";
import { formatBytes } from "../../views/format";
import type { RemotePilot } from "../dispatch/remote-pilot";
import type { ValueOrder } from "../queues/messages";

const MOST_AT_ONCE = 8;
/** Chunks are lost if Redis is started again. */
const MOST_TRIES = 3;

/** The value's last copy went with its pilot. */
export class Lost extends Error {}

/** Knows which pilots have which values, and moves their bytes to where they are needed. */
export class Transfers {
  private readonly holders = new WeakMap<Handle, Set<RemotePilot>>();
  /** By the value's id and where it is going. */
  private readonly moving = new Map<string, Promise<void>>();
  private readonly inTurn = pLimit(MOST_AT_ONCE);

  constructor(
    private readonly values: ValueStore,
    private readonly changed: () => void,
  ) {}

  get isBusy(): boolean {
    return this.moving.size > 0;
  }

  holderOf(handle: Handle): RemotePilot | undefined {
    return [...(this.holders.get(handle) ?? [])].find(({ isGone }) => !isGone);
  }

  noteHeld(pilot: RemotePilot, handle: Handle): void {
    if (pilot.isGone || pilot.held.has(handle.id)) return;
    pilot.held.set(handle.id, new WeakRef(handle));
    remember(this.holders, handle, () => new Set()).add(pilot);
    this.values.whenDropped(handle, dropFrom.bind(undefined, pilot, handle.id));
  }

  /** A promise only if the pilot cannot read the bytes as they are. */
  bringTo(pilot: RemotePilot, handle: Handle): Later {
    const { folders } = pilot;
    if (pilot.held.has(handle.id) || (handle.file && folders.includes(path.dirname(handle.file)))) return;
    if (folders.length > 0)
      return this.fetch(handle).then(() =>
        this.once(`${handle.id} ${folders[0]}`, () => this.values.copyInto(folders[0], handle)),
      );
    return this.once(`${handle.id} ${pilot.id}`, async () => {
      if (handle.bytes) await this.values.copyInto(makeFolder(this.values.folders, "disk"), handle);
      await this.move(handle, pilot);
      this.noteHeld(pilot, handle);
    });
  }

  /** Gives the kernel a file of the value. */
  async fetch(handle: Handle): Promise<void> {
    if (!isHere(handle)) await this.once(handle.id, () => this.move(handle, undefined));
  }

  private once(key: string, work: () => Promise<void>): Promise<void> {
    this.changed();
    return remember(this.moving, key, () =>
      this.inTurn(work).finally(() => {
        this.moving.delete(key);
        this.changed();
      }),
    );
  }

  /** With no pilot `to` get them, the bytes come to the kernel. */
  private async move(handle: Handle, to: RemotePilot | undefined): Promise<void> {
    for (let tries = 1; ; tries++) {
      const from = handle.file ? undefined : this.holderOf(handle);
      if (!from && !handle.file) throw new Lost();
      if (!from && !to) return;
      try {
        return await (to ? this.send(handle, from, to) : this.receive(handle, from!));
      } catch (error) {
        if (!to && errorCode(error)) throw explainUnkept(this.values.folders, handle.byteLength, error);
        if (from?.isGone || (tries < MOST_TRIES && !to?.isGone && !/\bE[A-Z]{4,}\b/.test(messageOf(error))))
          continue;
        const route = `from ${from?.host ?? "the kernel"} to ${to?.host ?? "the kernel"}`;
        throw new StagingError(
          `A value of ${formatBytes(handle.byteLength)} could not be moved ${route}: ${messageOf(error)}.\n` +
            "Check that the cluster's `workingDir` has room, and that its Redis can be reached.",
        );
      }
    }
  }

  private async send(handle: Handle, from: RemotePilot | undefined, to: RemotePilot): Promise<void> {
    const download = orderTo("download", handle);
    if (!from) return to.transfer("upload", { path: handle.file!, byteLength: handle.byteLength }, download);
    const name = randomUUID();
    await Promise.all([from.ask(orderTo("upload", handle), name), to.ask(download, name)]);
  }

  private async receive(handle: Handle, from: RemotePilot): Promise<void> {
    const { byteLength } = handle;
    const file = this.values.newFile(byteLength);
    try {
      await from.transfer("download", { path: file, byteLength }, orderTo("upload", handle));
    } catch (error) {
      removeFile({ file });
      throw error;
    }
    this.values.addFile(handle, file);
  }
}

function orderTo(type: ValueOrder["type"], handle: Handle): ValueOrder {
  const { id, byteLength, digest, isUnverified, modifiedAt } = handle;
  return { type, handle: { id, byteLength, digest, isUnverified: isUnverified || modifiedAt !== undefined } };
}

function dropFrom(pilot: RemotePilot, id: string): void {
  if (pilot.held.delete(id)) pilot.send({ type: "drop", id });
}
