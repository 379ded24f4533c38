import type { Code } from "../capture/code";
import type { Packed, SharedValue } from "../codec/graph";
import type { Batch, Job, JobHead, Parcel, SharedParcel } from "./protocol";

/** Wraps jobs for one receiver, sending each code and each shared value only the first time. */
export class ParcelSender {
  private readonly codes = new Set<string>();
  private readonly sent = new WeakSet<SharedValue>();
  private readonly collected: number[] = [];
  private readonly registry = new FinalizationRegistry<number>((id) => this.collected.push(id));

  wrap(jobs: Job[]): Batch {
    const batch: Batch = { heads: [], jobs: "" };
    const rows: unknown[] = [];
    let last: JobHead | undefined;
    const positions = new Map<JobHead, number>();
    let position = 0;
    for (const { id, head, args } of jobs) {
      if (head !== last) {
        const { fn, call, staging } = (last = head);
        position =
          positions.get(head) ??
          batch.heads.push({
            ...head,
            fn: fn && this.shared(fn),
            call: call && this.parcel(call),
            staging: staging && this.parcel(staging),
          }) - 1;
        positions.set(head, position);
      }
      rows.push(id, position, args);
    }
    batch.jobs = JSON.stringify(rows);
    if (this.collected.length > 0) batch.forget = this.collected.splice(0);
    return batch;
  }

  private shared(value: SharedValue): SharedParcel {
    if (this.sent.has(value)) return { id: value.id };
    this.sent.add(value);
    this.registry.register(value, value.id);
    return { id: value.id, parcel: this.parcel(value.packed) };
  }

  private parcel(packed: Packed): Parcel {
    return {
      ...packed,
      identities: packed.identities.map(({ id }) => ({ id })),
      codes: packed.codes.map((code) =>
        this.codes.has(code.id) ? code.id : (this.codes.add(code.id), code),
      ),
      shared: packed.shared.map((value) => this.shared(value)),
    };
  }
}

/** The other end of a `ParcelSender`. */
export class ParcelReceiver {
  private readonly codes = new Map<string, Code>();
  private readonly values = new Map<number, SharedValue>();

  unwrap(batch: Batch): Job[] {
    batch.forget?.forEach((id) => this.values.delete(id));
    const heads = batch.heads.map(({ fn, call, staging, ...rest }): JobHead => {
      return {
        ...rest,
        fn: fn && this.shared(fn),
        call: call && this.packed(call),
        staging: staging && this.packed(staging),
      };
    });
    const rows = JSON.parse(batch.jobs) as unknown[];
    const jobs: Job[] = [];
    for (let at = 0; at < rows.length; at += 3) {
      jobs.push({
        id: rows[at] as number,
        head: heads[rows[at + 1] as number],
        args: (rows[at + 2] as Job["args"]) ?? undefined,
      });
    }
    return jobs;
  }

  private shared({ id, parcel }: SharedParcel): SharedValue {
    if (parcel) this.values.set(id, { id, packed: this.packed(parcel) });
    return this.values.get(id)!;
  }

  private packed(parcel: Parcel): Packed {
    return {
      ...parcel,
      codes: parcel.codes.map((code) =>
        typeof code === "string" ? this.codes.get(code)! : (this.codes.set(code.id, code), code),
      ),
      shared: parcel.shared.map((value) => this.shared(value)),
    };
  }
}
