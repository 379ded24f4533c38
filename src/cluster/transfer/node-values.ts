import {
  bringHere,
  type Bytes,
  collect,
  type Handle,
  handlesIn,
  isHere,
  lengthOf,
  type Packed,
  type ValueStore,
} from "../../codec";
import type { Later } from "../../support/later";
import { remember } from "../../support/memo";
import type { Job, JobHead, KernelAttempt } from "../../workers";
import { Lineage } from "../dispatch/lineage";
import type { RemotePilot } from "../dispatch/remote-pilot";
import { partsOfHead } from "../packages/survey";
import { Transfers } from "./transfers";

const isElsewhere = (bytes: Bytes): bytes is Handle => !isHere(bytes);

const ofHeads = new WeakMap<JobHead, Handle[]>();

function handlesOf({ head, call }: Job): Handle[] {
  const ofHead = remember(ofHeads, head, () => partsOfHead(head).flatMap(handlesIn));
  return call ? ofHead.concat(handlesIn(call)) : ofHead;
}

/** A promise only if either is one. */
export function both(first: Later, second: Later): Later {
  return first && second ? Promise.all([first, second]).then(() => {}) : (first ?? second);
}

const all = (waits: Later[]): Later => (waits.some(Boolean) ? Promise.all(waits).then(() => {}) : undefined);

export interface PoolListener {
  changed(): void;
  /** The attempt goes to the front of the queue. */
  putBack(attempt: KernelAttempt): void;
}

/** The large values of one cluster's tasks. They stay where they were made, until somebody elsewhere needs them. */
export class NodeValues {
  readonly transfers: Transfers;
  readonly lineage: Lineage;

  constructor(
    private readonly store: ValueStore,
    listener: PoolListener,
  ) {
    this.transfers = new Transfers(store, listener.changed);
    this.lineage = new Lineage(this.transfers, listener.putBack);
  }

  /** The pilot that has most of an attempt's input bytes. */
  holderOf(attempt: KernelAttempt): RemotePilot | undefined {
    const inputs = attempt.inputs().map((handle) => this.lineage.current(handle));
    if (inputs.length === 0) return undefined;
    const bytesOn = (pilot: RemotePilot): number => lengthOf(inputs.filter(({ id }) => pilot.held.has(id)));
    const holders = new Set(inputs.flatMap((handle) => this.transfers.holderOf(handle) ?? []));
    return [...holders].sort((a, b) => bytesOn(b) - bytesOn(a))[0];
  }

  /** A promise if any of the attempt's inputs must first be computed again, or come from another cluster. */
  restoreInputs(attempt: KernelAttempt): Later {
    const inputs = attempt.inputs();
    if (inputs.length === 0) return;
    return all(inputs.map((handle) => this.restore(handle)));
  }

  /** A promise if the pilot must first be brought any of a job's bytes. */
  bringTo(pilot: RemotePilot, job: Job): Later {
    const handles = handlesOf(job);
    if (handles.length === 0) return;
    for (const handle of handles) if (!pilot.held.has(handle.id)) this.lineage.noteSeen(handle);
    return all(handles.map((handle) => this.transfers.bringTo(pilot, handle)));
  }

  /** Takes over the bytes of a result, so that they go when nobody has it. */
  adopt(pilot: RemotePilot, { blobs }: Packed): void {
    const areOnNode = blobs.map((bytes) => !isHere(bytes));
    this.store.adoptAll(blobs);
    blobs.forEach((bytes, at) => areOnNode[at] && this.transfers.noteHeld(pilot, bytes as Handle));
  }

  /** A promise if the result must come to the kernel at once: to be stored, or because its task must not run twice. */
  settle(attempt: KernelAttempt, job: Job, result: Packed): Later {
    if (result.blobs.length === 0 && !job.call) return;
    if (attempt.mayBeStored || attempt.shell || attempt.files().length > 0 || job.head.staging) {
      handlesOf(job).forEach((handle) => this.lineage.noteSeen(handle));
      return all(result.blobs.filter(isElsewhere).map((handle) => this.transfers.fetch(handle)));
    }
    this.lineage.noteMade(attempt, job, result);
  }

  /** Fetches what only these pilots have. What cannot be fetched can still be computed again. */
  evacuate(pilots: RemotePilot[]): Later {
    if (pilots.every(({ held }) => held.size === 0)) return;
    collect();
    const handles = pilots.flatMap(({ held }) =>
      [...held.values()].flatMap((handle) => handle.deref() ?? []),
    );
    return all(handles.filter(isElsewhere).map((handle) => this.transfers.fetch(handle).catch(() => {})));
  }

  private restore(handle: Handle): Later {
    if (!this.lineage.isOurs(handle)) return bringHere([handle]);
    if (this.lineage.isLost(handle)) return this.lineage.restore(handle);
  }
}
