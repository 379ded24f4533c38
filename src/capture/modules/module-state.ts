// What the modules of a package hold, found by one walk. It is how a package can know a value by identity.
import Module from "node:module";
import { types } from "node:util";
import { remember } from "../../support/memo";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { inspectFunction, type Scopes, scopeWith, variableIn } from "../closures/inspector";
import { partsOfProxy } from "../closures/internals";
import { nameOfScript } from "../closures/scripts";
import { findKnownExport, modulesOfPackage } from "./exports-index";
import type { ImportRef } from "./imports";
import { variableOfScript } from "./module-scopes";
import { packageDirOf } from "./packages";
import { exportsOf, forEachPart, forgetVariables, isObject, type RouteStep } from "./routes";

/** For each package. One function of each module is opened besides, since it sees all of that module's variables. */
const MOST = { objects: 100_000, functions: 150, instances: 200, keptIn: 200 };

/** Where a package holds something. */
export class StatePlace {
  constructor(
    readonly state: ModuleState,
    private readonly from: StatePlace | ImportRef,
    readonly step: RouteStep | undefined,
    /** The script of the nearest code. */
    readonly file: string,
  ) {}

  get ref(): ImportRef {
    const route: RouteStep[] = [];
    let from = this as StatePlace | ImportRef;
    for (; from instanceof StatePlace; from = from.from) if (from.step) route.unshift(from.step);
    return { ...from, route };
  }

  /** The variable of a module that has the value, as an export sees it. */
  asVariable(value: unknown): ImportRef | undefined {
    const found = this.step?.[0] === "variable" && variableOfScript(this.file, String(this.step[1]));
    return found && found.value === value ? found.ref : undefined;
  }

  inside(step: RouteStep, file = this.file): StatePlace {
    return new StatePlace(this.state, this, step, file);
  }
}

export const isWeak = (value: unknown): value is WeakMap<object, unknown> | WeakSet<object> =>
  types.isWeakMap(value) || types.isWeakSet(value);

const isOwnSymbol = (value: unknown): value is symbol =>
  typeof value === "symbol" &&
  Symbol.keyFor(value) === undefined &&
  !value.description?.startsWith("Symbol.");

export const isBare = (value: unknown): boolean =>
  typeof value === "object" &&
  !types.isProxy(value) &&
  [null, Object.prototype].includes(Object.getPrototypeOf(value)) &&
  Object.getOwnPropertyNames(value).length === 0;

const isInstance = (value: object): boolean =>
  !Array.isArray(value) && ![null, Object.prototype].includes(Object.getPrototypeOf(value));

let places = new WeakMap<WeakKey, StatePlace>();

/** Among the packages that have been walked. */
export const placeInState = (value: unknown): StatePlace | undefined => places.get(value as WeakKey);

export class ModuleState {
  /** Its collections, and the objects whose keys may be symbols. */
  readonly tables = new Map<object, StatePlace>();
  private modules = 0;
  private readonly left = { ...MOST };
  private readonly queue: [WeakKey, StatePlace][] = [];
  private readonly unopened = new Set<object>();
  private readonly instances: object[] = [];
  private readonly scopesSeen = new Map<string, Scopes>();

  /** `behind` are its folder and those of the packages that it depends on, which are walked first. */
  constructor(
    readonly folder: string,
    readonly behind: ReadonlySet<string>,
  ) {}

  /** Takes in the modules that have been loaded since the last time. */
  update(): void {
    if (modulesOfPackage(this.folder).length === this.modules) return;
    const added = modulesOfPackage(this.folder).slice(this.modules);
    this.modules += added.length;
    for (const { file, exported, ref } of added)
      this.add(exported, new StatePlace(this, ref, undefined, file));
    this.enterQueued();
    // An entry point comes first, and passes on the functions of the others.
    for (const { exported } of added.toReversed()) {
      const own = [exported, ...exportsOf(exported).map(([, each]) => each)];
      const fn = own.find((each) => this.unopened.has(each as object));
      if (fn) this.open(fn);
    }
    this.enterQueued();
    for (const fn of this.unopened) {
      if (this.left.functions-- <= 0) break;
      this.open(fn);
      this.enterQueued();
    }
    this.enterKept();
    this.unopened.clear();
    this.scopesSeen.clear();
  }

  /** Compilers keep an instance's private fields in weak tables. */
  private enterKept(): void {
    const tables = [...this.tables].filter(([table]) => types.isWeakMap(table)).slice(0, MOST.keptIn);
    for (const [table, { ref }] of tables)
      for (const instance of this.instances) {
        const kept = (table as WeakMap<object, unknown>).get(instance);
        if (isObject(kept) && ref.source === "file")
          this.add(kept, places.get(instance)!.inside(["kept", JSON.stringify([ref.module, ref.route])]));
      }
    this.enterQueued();
  }

  private add(value: unknown, place: StatePlace): void {
    if (isObject(value) || isOwnSymbol(value)) this.queue.push([value, place]);
  }

  private enterQueued(): void {
    for (const [value, place] of this.queue) this.enter(value, place);
    this.queue.length = 0;
  }

  private enter(value: WeakKey, place: StatePlace): void {
    if (this.behind.has(places.get(value)?.state.folder ?? "")) return;
    if (typeof value === "symbol") return void places.set(value, place);
    if ((findKnownExport(value)?.source ?? "file") !== "file" || this.left.objects-- <= 0) return;
    if (!types.isProxy(value) && (value instanceof Module || ArrayBuffer.isView(value))) return;
    places.set(value, place);
    if (types.isProxy(value))
      return partsOfProxy(value)?.forEach((part, at) => this.add(part, place.inside(["proxy", at])));
    if (typeof value === "function") this.unopened.add(value);
    else if (this.instances.length < MOST.instances && isInstance(value)) this.instances.push(value);
    if (isWeak(value) || types.isMap(value) || types.isSet(value)) this.tables.set(value, place);
    else if (place.step?.[0] === "variable" && isBare(value)) this.tables.set(value, place);
    if (Array.isArray(value) && value.length > 20 && !value.some(isObject)) return;
    if (!place.step)
      for (const [key, each] of exportsOf(value)) this.add(each, place.inside(["property", key]));
    if (!types.isModuleNamespaceObject(value))
      forEachPart(value, (step, part) => {
        const isExport = step[0] === "getter" && !place.step;
        if (!isExport && (isObject(part) || typeof part === "symbol")) this.add(part, place.inside(step));
      });
  }

  /** Adds the variables that a function can see, if it is from this package or one behind it. */
  private open(fn: object): void {
    this.unopened.delete(fn);
    const place = places.get(fn)!;
    const { location, scopes, bound } = inspectFunction(fn);
    if (bound)
      [bound.target, bound.receiver, ...bound.args].forEach((part, at) =>
        this.add(part, place.inside(["bound", at])),
      );
    const file = location && nameOfScript(location.scriptId);
    if (!file || !isPackageFile(file) || isLibraryFile(file) || !this.behind.has(packageDirOf(file))) return;
    scopes.forEach((scope, depth) => {
      const names = Object.keys(scope);
      if (this.hasSeen(`${file} ${names.length} ${names[0]}`, scope, names)) return;
      for (const name of names)
        if (depth === 0 || scopeWith(scopes, name) === scope)
          this.add(variableIn([scope], name), place.inside(["variable", name], file));
    });
  }

  /** The inspector gives a new copy of a scope for each function in it. */
  private hasSeen(key: string, scope: Scopes[number], names: string[]): boolean {
    const seen = remember(this.scopesSeen, key, () => []);
    if (
      seen.some((other) =>
        names.every((name) => Object.is(variableIn([other], name), variableIn([scope], name))),
      )
    )
      return true;
    if (seen.unshift(scope) > 4) seen.pop();
    return false;
  }
}

const ofFolders = new Map<string, ModuleState>();

export const moduleStateOfFolder = (folder: string, behind: () => Set<string>): ModuleState =>
  remember(ofFolders, folder, () => new ModuleState(folder, behind()));

/** For when packages may have been given other objects to hold. */
export function forgetModuleStates(): void {
  ofFolders.clear();
  forgetVariables();
  places = new WeakMap();
}
