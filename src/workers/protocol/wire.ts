import type { Code } from "../../capture";
import { type Bytes, isAllText, type Packed, packedText, type Plain, type SharedValue } from "../../codec";
import { haveSameItems } from "../../support/lists";
import type { TaskEnvironment } from "./environment";
import type { Batch, Job, JobHead, WireHead, WireShared, WireValue } from "./protocol";

/*
 * Each job has three places in a batch's list: its id, the position of its head, and its `args` or the position of what
 * its call refers to. The text of the call follows the list, which spares it a second quoting. JSON has no line break.
 */
const NO_REFERENCES = -1;

/** The calls of a loop mostly bring the same code, classes and imports, and only their data differs. */
const referToSame = (a: Packed, b: Packed): boolean =>
  (["blobs", "codes", "imports", "identities", "shared"] as const).every((list) =>
    haveSameItems(a[list], b[list]),
  );

/** An environment with its shared values in another form. What else the kernel keeps in it stays behind. */
function converted<From, To>(from: TaskEnvironment<From>, convert: (value: From) => To): TaskEnvironment<To> {
  const { id, cwd, env, args, locale, isPartial, setupIds } = from;
  const setups = from.setups.map(convert);
  const serializers = from.serializers.map((each) => ({ ...each, parts: each.parts.map(convert) }));
  return { id, cwd, env, args, locale, isPartial, setups, setupIds, serializers };
}

/** Wraps jobs for one receiver, sending each code, shared value and shared head only the first time. */
export class BatchWriter {
  private readonly codes = new Set<string>();
  private readonly sent = new WeakSet<SharedValue>();
  private readonly lastHeads = new WeakMap<SharedValue, JobHead>();
  private readonly collected: number[] = [];
  private readonly registry = new FinalizationRegistry<number>((id) => this.collected.push(id));

  private lastEnvironment?: TaskEnvironment;

  /** `adapt` gives the environment that the receiver is to have for one of ours. */
  constructor(private readonly adapt = (environment: TaskEnvironment): TaskEnvironment => environment) {}

  wrap(jobs: Job[], buffer?: number, room = 0): Batch {
    const heads: Batch["heads"] = [];
    const references: WireValue[] = [];
    const rows: unknown[] = [];
    let texts = "";
    let [lastHead, lastCall]: [JobHead?, Packed?] = [];
    // Heads come first, as the reader takes them, since only the first to have a code sends it.
    for (const { head } of jobs) if (head !== lastHead) heads.push(this.head((lastHead = head)));
    for (let at = 0, position = -1; at < jobs.length; at++) {
      const { id, head, call, args } = jobs[at];
      if (at === 0 || head !== jobs[at - 1].head) position++;
      const refers = call && !isAllText(call);
      if (refers && !(lastCall && referToSame(call, lastCall)))
        references.push(this.value({ ...(lastCall = call), text: "" }));
      rows.push(id, position, args ?? (refers ? references.length - 1 : NO_REFERENCES));
      if (call) texts += `\n${call.text}`;
    }
    const forget = this.collected.length > 0 ? this.collected.splice(0) : undefined;
    return { heads, references, jobs: JSON.stringify(rows) + texts, forget, buffer, room };
  }

  private head(head: JobHead): WireHead | number {
    const { fn, staging } = head;
    if (fn && this.lastHeads.get(fn) === head) return fn.id;
    if (fn) this.lastHeads.set(fn, head);
    return {
      ...head,
      environment: this.environment(head.environment),
      fn: fn && this.shared(fn),
      staging: staging && this.value(staging),
    };
  }

  private environment(environment: TaskEnvironment): WireHead["environment"] {
    if (environment === this.lastEnvironment) return environment.id;
    this.lastEnvironment = environment;
    return converted(this.adapt(environment), (value) => this.shared(value));
  }

  private shared(shared: SharedValue): WireShared {
    if (this.sent.has(shared)) return { id: shared.id };
    this.sent.add(shared);
    this.registry.register(shared, shared.id);
    return { id: shared.id, value: this.value(shared.packed) };
  }

  private value(packed: Packed): WireValue {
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

function jobsOf(text: string, heads: JobHead[], references: Packed[]): Job[] {
  const lines = text.split("\n");
  const rows = JSON.parse(lines[0]) as unknown[];
  const jobs: Job[] = [];
  for (let at = 0, line = 1; at < rows.length; at += 3) {
    const id = rows[at] as number;
    const head = heads[rows[at + 1] as number];
    const rest = rows[at + 2] as Plain[] | number;
    if (typeof rest !== "number") jobs.push({ id, head, args: rest, call: undefined });
    else {
      const call =
        rest === NO_REFERENCES ? packedText(lines[line++]) : { ...references[rest], text: lines[line++] };
      jobs.push({ id, head, args: undefined, call });
    }
  }
  return jobs;
}

/** The other end of a `BatchWriter`. */
export class BatchReader {
  private readonly codes = new Map<string, Code>();
  private readonly values = new Map<number, SharedValue>();
  private readonly lastHeads = new Map<number, JobHead>();

  private lastEnvironment?: TaskEnvironment;

  /** `adapt` gives our own handle for one of the sender's. */
  constructor(private readonly adapt?: (bytes: Bytes) => Bytes) {}

  unwrap(batch: Batch): Job[] {
    for (const id of batch.forget ?? []) {
      this.values.delete(id);
      this.lastHeads.delete(id);
    }
    const heads = batch.heads.map((head) =>
      typeof head === "number" ? this.lastHeads.get(head)! : this.head(head),
    );
    const references = batch.references.map((value) => this.packed(value));
    return jobsOf(batch.jobs, heads, references);
  }

  private head({ fn, staging, environment, ...rest }: WireHead): JobHead {
    if (typeof environment === "object")
      this.lastEnvironment = converted(environment, (value) => this.shared(value));
    const head = {
      ...rest,
      environment: this.lastEnvironment!,
      fn: fn && this.shared(fn),
      staging: staging && this.packed(staging),
    };
    if (fn) this.lastHeads.set(fn.id, head);
    return head;
  }

  private shared({ id, value }: WireShared): SharedValue {
    if (value) this.values.set(id, { id, packed: this.packed(value) });
    return this.values.get(id)!;
  }

  private packed(value: WireValue): Packed {
    return {
      ...value,
      blobs: this.adapt ? value.blobs.map(this.adapt) : value.blobs,
      codes: value.codes.map((code) =>
        typeof code === "string" ? this.codes.get(code)! : (this.codes.set(code.id, code), code),
      ),
      shared: value.shared.map((value) => this.shared(value)),
    };
  }
}
