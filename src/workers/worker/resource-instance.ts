import type { AnyFunction } from "../../capture";
import { ENCODING, type Encoding, type Node, NONE, withTag } from "../../codec";
import type { Reading } from "../../io";
import { headline } from "../../support/text";
import { FileLog } from "../reads/file-log";
import { RetainedReads } from "../reads/retained";
import { TaskReads } from "../reads/task-reads";
import { currentFileLog, type JobContext, jobContext } from "./context";
import { enterApp } from "./perform";

/** What `create` runs in: the task that needed it first, except that the files and programs are the resource's own. */
function contextFor(files: FileLog): JobContext {
  const outside = { id: 0, name: "resource()", progress() {}, strayError: console.error };
  const own = {
    files,
    mayCallApps: false,
    spawned: undefined,
    signal: undefined,
    keepsNothing: false,
    reads: new TaskReads(),
    isOfResource: true,
  };
  return Object.create(jobContext.getStore() ?? outside, Object.getOwnPropertyDescriptors(own)) as JobContext;
}

/** The value of one resource in this thread, made when it is first asked for. */
export class ResourceInstance {
  value: unknown;
  private making?: Promise<unknown>;
  private readings?: Reading[];
  private variables: string[] = [];
  /** What tasks have read into it, and into the resources that it is built on. */
  private retained: RetainedReads[] = [];

  constructor(
    private readonly create: AnyFunction,
    private readonly disposer: () => AnyFunction | null | undefined,
    private readonly changed: () => void,
    /** Its name, if using it in the kernel may change it. */
    private readonly changeable?: string,
  ) {}

  get exists(): boolean {
    return this.making !== undefined;
  }

  /** Every task that uses it depends on the files that it was made from. */
  async get(files = currentFileLog()): Promise<unknown> {
    if (!this.making) {
      const making = (this.making = this.make());
      making.catch(() => this.making === making && ((this.making = undefined), this.changed()));
      this.changed();
    }
    const value = await this.making;
    if (files && this.changeable) files.changeable = this.changeable;
    files?.include(this.readings ?? []);
    for (const name of this.variables) files?.variables.add(name);
    for (const each of this.retained) files?.resources.add(each);
    const job = jobContext.getStore();
    if (job && Object(value) === value)
      (job.reads ??= new TaskReads()).noteLasting(value as object, this.retained);
    return value;
  }

  async dispose(): Promise<void> {
    const { making } = this;
    if (!making) return;
    this.making = this.value = undefined;
    const made = await making.then(
      (value) => ({ value }),
      () => undefined,
    );
    try {
      if (made) await this.disposer()?.(made.value);
    } catch (error) {
      process.stderr.write(`tslab-flow warning: the \`dispose\` of a resource threw ${headline(error)}\n`);
    }
    this.changed();
  }

  private async make(): Promise<unknown> {
    const files = new FileLog();
    const value: unknown = await jobContext.run(contextFor(files), () =>
      enterApp([this.create, undefined, []]),
    );
    this.readings = files.close();
    this.variables = [...files.variables];
    this.retained = [new RetainedReads(), ...files.resources];
    return (this.value = value);
  }
}

/** What code holds of a resource. Awaiting it gives this thread's value. */
export abstract class ResourceHandle implements PromiseLike<unknown> {
  abstract readonly instance: ResourceInstance;
  abstract get [ENCODING](): Encoding;

  then<A, B>(
    use?: ((value: unknown) => A | PromiseLike<A>) | null,
    recover?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.instance.get().then(use, recover);
  }
}

export const valueOfResource = (handle: unknown): unknown => (handle as ResourceHandle).instance.value;

/** A promise if any resource is among a call's arguments, and so must be made before it. */
export function makeArguments(
  named: Node[],
  handleOf: (node: Node<"resource">) => unknown,
  files: FileLog | undefined,
): Promise<unknown> | undefined {
  const given = named.length > 0 ? withTag(named, "resource").filter(({ isArgument }) => isArgument) : NONE;
  return given.length > 0
    ? Promise.all(given.map((node) => (handleOf(node) as ResourceHandle).instance.get(files)))
    : undefined;
}
