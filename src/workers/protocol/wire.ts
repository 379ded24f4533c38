import type { Code } from "../../capture/closures/code";
import type { Bytes } from "../../codec/blobs/bytes";
import type { Packed, SharedValue } from "../../codec/graph";
import type { Batch, Job, JobHead, WireHead, WireShared, WireValue } from "./protocol";
import type { World } from "./world";

/** Packed text follows the rows, a line for each job, which spares it a second quoting. JSON has no line break of its own. */
const IN_OWN_LINE = 0;
/** Longer text is not worth joining. */
const LONGEST_LINE = 1 << 16;

function areAlike(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  return (
    Array.isArray(a) && Array.isArray(b) && a.length === b.length && a.every((item, at) => item === b[at])
  );
}

function areAlikeBut<T extends object>(a: T, b: T, except: keyof T): boolean {
  for (const key in a) if (key !== except && !areAlike(a[key], b[key])) return false;
  for (const key in b) if (!(key in a)) return false;
  return true;
}

/** The calls of a loop mostly bring the same code, classes and imports, and only their data differs. */
function differsInTextAlone(head: JobHead, last: JobHead | undefined): boolean {
  if (!head.call || !last?.call || head.call.text.length > LONGEST_LINE) return false;
  return areAlikeBut(head.call, last.call, "text") && areAlikeBut(head, last, "call");
}

/** Wraps jobs for one receiver, sending each code, shared value and shared head only the first time. */
export class BatchWriter {
  private readonly codes = new Set<string>();
  private readonly sent = new WeakSet<SharedValue>();
  private readonly lastHeads = new WeakMap<SharedValue, JobHead>();
  private readonly collected: number[] = [];
  private readonly registry = new FinalizationRegistry<number>((id) => this.collected.push(id));

  private lastWorld?: World;

  /** `adapt` gives the world that the receiver is to have for one of ours. */
  constructor(private readonly adapt = (world: World): World => world) {}

  wrap(jobs: Job[], buffer?: number, room = 0): Batch {
    const heads: Batch["heads"] = [];
    const rows: unknown[] = [];
    let texts = "";
    let last: JobHead | undefined;
    jobs.forEach(({ id, head, args }) => {
      const isRepeat = head !== last && differsInTextAlone(head, last);
      if (head !== last && !isRepeat) heads.push(this.head((last = head)));
      const line = isRepeat ? head.call!.text : typeof args === "string" ? args : undefined;
      rows.push(id, heads.length - 1, line === undefined ? args : IN_OWN_LINE);
      if (line !== undefined) texts += `\n${line}`;
    });
    const forget = this.collected.length > 0 ? this.collected.splice(0) : undefined;
    return { heads, jobs: JSON.stringify(rows) + texts, forget, buffer, room };
  }

  private head(head: JobHead): WireHead | number {
    const { fn, call, staging } = head;
    if (!call && this.lastHeads.get(fn!) === head) return fn!.id;
    if (!call) this.lastHeads.set(fn!, head);
    return {
      ...head,
      world: this.world(head.world),
      fn: fn && this.shared(fn),
      call: call && this.value(call),
      staging: staging && this.value(staging),
    };
  }

  private world(world: World): WireHead["world"] {
    if (world === this.lastWorld) return world.id;
    this.lastWorld = world;
    const { id, cwd, env, args, locale, isPartial, setups, setupIds, serializers } = this.adapt(world);
    return {
      id,
      cwd,
      env,
      args,
      locale,
      isPartial,
      setups: setups.map((setup) => this.shared(setup)),
      setupIds,
      serializers: serializers.map((each) => ({
        ...each,
        parts: each.parts.map((part) => this.shared(part)),
      })),
    };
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

function jobsOf(text: string, heads: JobHead[]): Job[] {
  const lines = text.split("\n");
  const rows = JSON.parse(lines[0]) as unknown[];
  const jobs: Job[] = [];
  for (let at = 0, line = 1; at < rows.length; at += 3) {
    const [id, head] = [rows[at] as number, heads[rows[at + 1] as number]];
    const args = rows[at + 2] === IN_OWN_LINE ? lines[line++] : ((rows[at + 2] as Job["args"]) ?? undefined);
    if (!head.call || args === undefined) jobs.push({ id, head, args });
    else jobs.push({ id, head: { ...head, call: { ...head.call, text: args as string } }, args: undefined });
  }
  return jobs;
}

/** The other end of a `BatchWriter`. */
export class BatchReader {
  private readonly codes = new Map<string, Code>();
  private readonly values = new Map<number, SharedValue>();
  private readonly lastHeads = new Map<number, JobHead>();

  private lastWorld?: World;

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
    return jobsOf(batch.jobs, heads);
  }

  private head({ fn, call, staging, world, ...rest }: WireHead): JobHead {
    if (typeof world === "object")
      this.lastWorld = {
        ...world,
        setups: world.setups.map((setup) => this.shared(setup)),
        serializers: world.serializers.map((each) => ({
          ...each,
          parts: each.parts.map((part) => this.shared(part)),
        })),
      };
    const head = {
      ...rest,
      world: this.lastWorld!,
      fn: fn && this.shared(fn),
      call: call && this.packed(call),
      staging: staging && this.packed(staging),
    };
    if (!call) this.lastHeads.set(fn!.id, head);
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
