import type { ResourceInstance } from "../workers";
import type { Executors } from "./executors";
import type { Registry } from "./registry";
import { referencesOf } from "./tasks/call";
import type { Owner, Task } from "./tasks/task";

const RECHECK_MS = 100;

/** One call of `resource`. It does not keep the resource alive. */
export interface ResourceDefinition {
  readonly id: number;
  /** The variable that it was assigned to. */
  readonly name: string | undefined;
  readonly place: string;
  readonly owner: Owner;
  /** The kernel's own value. */
  instance?: ResourceInstance;
}

const uses = ({ call: { snapshot } }: Task, id: number): boolean =>
  snapshot !== undefined && referencesOf(snapshot).named.some(({ identity }) => identity?.id === id);

/** Sees that each resource is disposed of, here and on the workers: when it is redefined or dropped, and at the end. */
export class Resources {
  private readonly living = new Set<ResourceDefinition>();
  private readonly dropped = new FinalizationRegistry<ResourceDefinition>((gone) =>
    this.retire((each) => each === gone),
  );

  constructor(
    private readonly tasks: Registry,
    private readonly executors: Executors,
  ) {}

  /** It replaces those of its name, unless one line makes several, as in a factory. */
  define(definition: ResourceDefinition, resource: object): void {
    const { name, place } = definition;
    if (name !== undefined) this.retire((old) => old.name === name && old.place !== place);
    this.dropped.register(resource, definition);
    this.noteUse(definition);
  }

  noteUse(definition: ResourceDefinition): void {
    if (this.living.size === 0)
      process.off("beforeExit", this.disposeAll).once("beforeExit", this.disposeAll);
    this.living.add(definition);
  }

  retire(isDoomed: (definition: ResourceDefinition) => boolean): void {
    for (const definition of [...this.living].filter(isDoomed)) {
      this.living.delete(definition);
      this.disposeWhenUnused(definition);
    }
  }

  /** Workers dispose of their own as they end. */
  async close(): Promise<void> {
    process.off("beforeExit", this.disposeAll);
    const all = [...this.living];
    this.living.clear();
    await Promise.all(all.map(({ instance }) => instance?.dispose()));
  }

  private readonly disposeAll = (): void => void Promise.all([this.close(), this.executors.disposeOf()]);

  private disposeWhenUnused(definition: ResourceDefinition): void {
    if (this.tasks.underWay.values().some((task) => uses(task, definition.id)))
      return void setTimeout(() => this.disposeWhenUnused(definition), RECHECK_MS).unref();
    void definition.instance?.dispose();
    void this.executors.disposeOf(definition.id);
  }
}
