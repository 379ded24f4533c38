// Where a package holds each object that a walk has found.
import type { ImportRef } from "./imports";
import { variableOfScript } from "./module-scopes";
import { forEachPart, isObject, type Turn } from "./routes";
import { namesInFile, type Use } from "./usage";

/** What a place knows of its package. */
export interface Holder {
  readonly folder: string;
  uses(name: string, use: Use): boolean;
}

/** What is done with a collection by a method that is bound to it. */
const OF_METHODS: Partial<Record<Use, RegExp>> = {
  asked: /^(has|get|delete)$/,
  grown: /^(push|unshift|add)$/,
  searched: /^(includes|indexOf|lastIndexOf|some|findIndex)$/,
};

/** Where a package holds something. */
export class Place<H extends Holder = Holder> {
  /** The variables that have it, if it was first found as something else. */
  declare aliases?: Place<H>[];
  /** The names of the functions that are bound to it. */
  declare boundMethods?: string[];
  /** A variable that is assigned again, and so must be read each time. */
  declare isReassigned?: boolean;
  declare private reference?: ImportRef;

  constructor(
    readonly holdings: H,
    readonly from: Place<H> | ImportRef,
    readonly turn: Turn | undefined,
    /** The script of the nearest code. */
    readonly file: string,
    /** Nothing on the way to it looks as if calls change it, so every process has the like there. */
    readonly isFixed: boolean,
  ) {}

  /** Its own name, or that of the nearest holder which has one. */
  get name(): string {
    const isNameless = /^(item|bound|proxy|kept)$/.test(this.turn?.[0] ?? "");
    if (isNameless && this.from instanceof Place) return this.from.name;
    return String(this.turn?.[1] ?? "").replace(/^#/, "");
  }

  get isVariable(): boolean {
    return this.turn?.[0] === "variable";
  }

  /** Whether the package's text does this with it. A variable is seen only by its own file. */
  is(use: Use): boolean {
    const isNamed = this.turn !== undefined && /^(property|symbol|private|getter)$/.test(this.turn[0]);
    return (
      (this.isVariable
        ? namesInFile(this.file, use).has(this.name)
        : isNamed && this.holdings.uses(this.name, use)) ||
      this.aliases?.some((alias) => alias.is(use)) === true ||
      this.boundMethods?.some((method) => OF_METHODS[use]?.test(method)) === true
    );
  }

  /** The places on the way from its module, ending with itself. */
  get way(): Place<H>[] {
    const way: Place<H>[] = [this];
    for (let { from } = way[0]; from instanceof Place; from = from.from) way.push(from);
    return way.reverse();
  }

  /** Whether it is no more than so many turns from its module. */
  isWithin(turns: number): boolean {
    return !(this.from instanceof Place) || (turns > 0 && this.from.isWithin(turns - 1));
  }

  /** Nothing but properties lead to it. */
  get isPublic(): boolean {
    return !(this.from instanceof Place) || (this.turn![0] === "property" && this.from.isPublic);
  }

  /** The nearest collection that has it, or has something that it is a part of. */
  get list(): Place<H> | undefined {
    if (!(this.from instanceof Place) || this.isVariable) return undefined;
    return this.turn![0] === "item" || this.turn![0] === "entry" ? this.from : this.from.list;
  }

  get route(): Turn[] {
    return this.way.slice(1).map(({ turn }) => turn!);
  }

  get ref(): ImportRef {
    if (this.reference) return this.reference;
    const [root, ...rest] = this.way;
    const route = rest.map(({ turn, isReassigned }): Turn => (isReassigned ? ["current", turn![1]] : turn!));
    return (this.reference = { ...(root.from as ImportRef), route });
  }

  /** The variable of a module that has the value, as an export sees it. */
  asVariable(value: unknown): ImportRef | undefined {
    for (const { isVariable, isReassigned, file, name, ref } of [this, ...(this.aliases ?? [])]) {
      const found = isVariable ? variableOfScript(file, name) : undefined;
      if (found && isReassigned) return ref;
      if (found && found.value === value) return found.ref;
    }
    return undefined;
  }

  /** The place of a part of what is here. */
  inside(turn: Turn, isFixed = this.isFixed): Place<H> {
    return new Place(this.holdings, this, turn, this.file, isFixed);
  }
}

/** An item of a long collection that is nothing but data. It and its parts get their places when one is asked for. */
export class Unopened<H extends Holder> {
  constructor(
    readonly item: object,
    readonly place: Place<H>,
  ) {}
}

/** The place of each object. */
export class Places<H extends Holder> {
  private readonly known = new WeakMap<WeakKey, Place<H> | Unopened<H>>();

  /** For a part of an unopened item, the place of that. */
  near(value: unknown): Place<H> | undefined {
    const found = this.known.get(value as WeakKey);
    return found instanceof Unopened ? found.place : found;
  }

  get(value: unknown): Place<H> | undefined {
    const found = this.known.get(value as WeakKey);
    if (!(found instanceof Unopened)) return found;
    if (value === found.item) return found.place;
    const queue: [object, Place<H>][] = [[found.item, found.place]];
    for (const [holder, place] of queue) {
      if (this.known.get(holder) !== found) continue;
      this.known.set(holder, place);
      if (!ArrayBuffer.isView(holder))
        forEachPart(holder, (turn, part) => isObject(part) && queue.push([part, place.inside(turn)]));
    }
    // It has been taken out of the item since.
    if (this.known.get(value as WeakKey) === found) this.known.delete(value as WeakKey);
    return this.opened(value);
  }

  /** The same without opening anything. */
  opened(value: unknown): Place<H> | undefined {
    const found = this.known.get(value as WeakKey);
    return found instanceof Place ? found : undefined;
  }

  has(value: WeakKey): boolean {
    return this.known.has(value);
  }

  set(value: WeakKey, place: Place<H> | Unopened<H>): void {
    this.known.set(value, place);
  }

  delete(value: WeakKey): void {
    this.known.delete(value);
  }
}
