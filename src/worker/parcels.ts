import type { Code } from "../capture/code";
import type { Packed, SharedValue } from "../codec/graph";
import type { Batch, HeadParcel, Job, JobHead, Parcel, SharedParcel } from "./protocol";

/** Wraps jobs for one receiver, sending each code, shared value and shared head only the first time. */
export class ParcelSender {
  private readonly codes = new Set<string>();
  private readonly sent = new WeakSet<SharedValue>();
  private readonly lastHeads = new WeakMap<SharedValue, JobHead>();
  private readonly collected: number[] = [];
  private readonly registry = new FinalizationRegistry<number>((id) => this.collected.push(id));

  wrap(jobs: Job[], tray?: number): Batch {
    const heads: Batch["heads"] = [];
    const rows: unknown[] = [];
    let last: JobHead | undefined;
    for (const { id, head, args } of jobs) {
      if (head !== last) heads.push(this.head((last = head)));
      rows.push(id, heads.length - 1, args);
    }
    const forget = this.collected.length > 0 ? this.collected.splice(0) : undefined;
    return { heads, jobs: JSON.stringify(rows), forget, tray };
  }

  private head(head: JobHead): HeadParcel | number {
    const { fn, call, staging } = head;
    if (!call && this.lastHeads.get(fn!) === head) return fn!.id;
    if (!call) this.lastHeads.set(fn!, head);
    return {
      ...head,
      fn: fn && this.shared(fn),
      call: call && this.parcel(call),
      staging: staging && this.parcel(staging),
    };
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

function jobsOf(rows: unknown[], heads: JobHead[]): Job[] {
  const jobs: Job[] = [];
  for (let at = 0; at < rows.length; at += 3) {
    const args = (rows[at + 2] as Job["args"]) ?? undefined;
    jobs.push({ id: rows[at] as number, head: heads[rows[at + 1] as number], args });
  }
  return jobs;
}

/** The other end of a `ParcelSender`. */
export class ParcelReceiver {
  private readonly codes = new Map<string, Code>();
  private readonly values = new Map<number, SharedValue>();
  private readonly lastHeads = new Map<number, JobHead>();

  unwrap(batch: Batch): Job[] {
    for (const id of batch.forget ?? []) {
      this.values.delete(id);
      this.lastHeads.delete(id);
    }
    const heads = batch.heads.map((head) =>
      typeof head === "number" ? this.lastHeads.get(head)! : this.head(head),
    );
    return jobsOf(JSON.parse(batch.jobs) as unknown[], heads);
  }

  private head({ name, shell, cwd, env, fn, call, staging }: HeadParcel): JobHead {
    const head = {
      name,
      shell,
      cwd,
      env,
      fn: fn && this.shared(fn),
      call: call && this.packed(call),
      staging: staging && this.packed(staging),
    };
    if (!call) this.lastHeads.set(fn!.id, head);
    return head;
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
