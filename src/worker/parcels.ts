import type { Code } from "../capture/code";
import type { Packed, SharedValue } from "../codec/graph";
import type { Job, JobMessage, Parcel } from "./protocol";

/** Wraps jobs for one receiver, sending each code and each shared value only the first time. */
export class ParcelSender {
  private readonly codes = new Set<string>();
  private readonly shared = new WeakSet<SharedValue>();
  private readonly collected: number[] = [];
  private readonly registry = new FinalizationRegistry<number>((id) => this.collected.push(id));

  wrap(job: Job): JobMessage {
    const message: JobMessage = {
      ...job,
      call: this.parcel(job.call),
      staging: job.staging && this.parcel(job.staging),
    };
    if (this.collected.length > 0) message.forget = this.collected.splice(0);
    return message;
  }

  private parcel(packed: Packed): Parcel {
    return {
      ...packed,
      identities: packed.identities.map(({ id }) => ({ id })),
      codes: packed.codes.map((code) =>
        this.codes.has(code.id) ? code.id : (this.codes.add(code.id), code),
      ),
      shared: packed.shared.map((value) => {
        if (this.shared.has(value)) return { id: value.id };
        this.shared.add(value);
        this.registry.register(value, value.id);
        return { id: value.id, parcel: this.parcel(value.packed) };
      }),
    };
  }
}

/** The other end of a `ParcelSender`. */
export class ParcelReceiver {
  private readonly codes = new Map<string, Code>();
  private readonly shared = new Map<number, SharedValue>();

  unwrap({ forget, ...message }: JobMessage): Job {
    forget?.forEach((id) => this.shared.delete(id));
    return {
      ...message,
      call: this.packed(message.call),
      staging: message.staging && this.packed(message.staging),
    };
  }

  private packed(parcel: Parcel): Packed {
    return {
      ...parcel,
      codes: parcel.codes.map((code) =>
        typeof code === "string" ? this.codes.get(code)! : (this.codes.set(code.id, code), code),
      ),
      shared: parcel.shared.map(({ id, parcel: inner }) => {
        if (inner) this.shared.set(id, { id, packed: this.packed(inner) });
        return this.shared.get(id)!;
      }),
    };
  }
}
