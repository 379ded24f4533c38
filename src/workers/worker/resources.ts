import type { AnyFunction } from "../../capture";
import {
  decode,
  ENCODING,
  type Encoding,
  isClass,
  type Node,
  reachable,
  sharedIn,
  unpackRoot,
} from "../../codec";
import { remember } from "../../support/memo";
import { ResourceHandle, ResourceInstance } from "./resource-instance";

const idIn = (key: string): number => parseInt(key);

/** A resource as a worker has it. */
class WorkerResource extends ResourceHandle {
  /** The classes and symbols of its `create`, by their sender's ids. A task that uses it must have the same. */
  readonly kinds = new Map<number, unknown>();
  users = 0;
  isRetired = false;
  /** From the first call of `handleOf` on. */
  instance!: ResourceInstance;

  get [ENCODING](): Encoding {
    return { as: "resident", what: "a resource", remedy: "Await it, and return what you make of its value." };
  }
}

const isKind = (node: Node): boolean => node.tag === "symbol" || isClass(node);

/** The resources of one worker. */
export class WorkerResources {
  private readonly byKey = new Map<string, WorkerResource>();
  /** A new one is made only when the old has made room. */
  disposing: Promise<unknown> | undefined;

  constructor(private readonly changed: () => void) {}

  get keys(): string[] {
    return [...this.byKey].flatMap(([key, { instance }]) => (instance?.exists ? key : []));
  }

  /** Returns what to call when the job has ended. */
  use(keys: string[]): () => void {
    const used = keys.map((key) => remember(this.byKey, key, () => new WorkerResource()));
    for (const resident of used) [resident.users, resident.isRetired] = [resident.users + 1, false];
    // What makes it has changed.
    for (const [key, resident] of this.byKey)
      if (!keys.includes(key) && keys.some((other) => idIn(other) === idIn(key))) resident.isRetired = true;
    this.sweep();
    return () => {
      for (const resident of used.splice(0)) resident.users--;
      this.sweep();
    };
  }

  kindsOf(keys: string[]): [number, unknown][] {
    return keys.flatMap((key) => [...this.byKey.get(key)!.kinds]);
  }

  /** `create` gets a copy of its own of all that it captures, but for the classes in `revived`, to which it adds. */
  handleOf(node: Node<"resource">, keys: string[], revived: Map<number, unknown>): ResourceHandle {
    const resident = this.byKey.get(keys.find((key) => idIn(key) === node.identity!.id)!)!;
    if (resident.instance) return resident;
    const ids = [...reachable([node.create])].filter(isKind).flatMap(({ identity }) => identity?.id ?? []);
    const own = new Map(ids.filter((id) => revived.has(id)).map((id) => [id, revived.get(id)]));
    const disposer = (): AnyFunction | null =>
      decode(unpackRoot(sharedIn(node).packed), { revived: own }) as AnyFunction | null;
    // It may reach itself.
    resident.instance = new ResourceInstance(() => create(), disposer, this.changed);
    let create: AnyFunction;
    try {
      create = decode(node.create, {
        revived: own,
        resource: (inner) => this.handleOf(inner, keys, own),
      }) as AnyFunction;
    } catch (error) {
      resident.instance = undefined as never;
      throw error;
    }
    for (const id of ids.filter((each) => own.has(each)))
      for (const to of [revived, resident.kinds]) to.set(id, own.get(id));
    return resident;
  }

  /** With no `id`, all go, whoever is using them: the worker is about to end. */
  async dispose(id?: number): Promise<void> {
    for (const [key, resident] of this.byKey) {
      if (id === undefined) resident.users = 0;
      if (id === undefined || idIn(key) === id) resident.isRetired = true;
    }
    this.sweep();
    await this.disposing;
  }

  /** One at a time, in the order in which tasks met them: a resource is met before those that it is built on. */
  private sweep(): void {
    for (const [key, resident] of this.byKey) {
      if (!resident.isRetired || resident.users > 0) continue;
      this.byKey.delete(key);
      const disposing: Promise<unknown> = Promise.resolve(this.disposing)
        .then(() => resident.instance?.dispose())
        .then(() => this.disposing === disposing && (this.disposing = undefined));
      this.disposing = disposing;
    }
  }
}
