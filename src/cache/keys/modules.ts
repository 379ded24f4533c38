// Whether the modules of a call are those that an entry was made with. A key has only the versions of packages.
import { firstMet, foldersOfModule, type WatchedModule, watchFile } from "../../capture";
import { type Graph, modulesIn, usedCodeOf } from "../../codec";
import { digestOfFiles, type HashMemory, MISSING, type PackageStamp, stampOfPackage } from "../../io";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import { statOf } from "../../support/stat";
import type { Explanation } from "../../views/model";
import type { Entry } from "../entry";
import { listed } from "./reasons";

/** Looking at a package's files again takes at most this share of the time. */
const TIME_SHARE = 0.02;
/** A file's times move in ticks, of up to two seconds. Within one, a write can leave its stamp as it is. */
const TICK_MS = 3000;

/** The content of an installed package, which this process and its workers may have loaded at any time since it met it. */
class PackageContent {
  readonly digest: string;
  private readonly modifiedAt: number;
  private readonly installedAt: number;
  private stamp: string;
  private changed: boolean;
  private nextLookAt = 0;

  constructor(
    private readonly dir: string,
    memory: HashMemory,
  ) {
    const { names, stamp, modifiedAt, changedAt } = this.look();
    [this.stamp, this.modifiedAt] = [stamp, modifiedAt];
    this.installedAt = statOf(`${dir}/package.json`)?.mtimeMs ?? 0;
    this.changed = Math.floor(modifiedAt) > firstMet(dir);
    this.digest = memory.recallHash(dir, stamp) ?? digestOfFiles(dir, names);
    if (Date.now() - changedAt > TICK_MS) memory.rememberHash(dir, stamp, this.digest);
  }

  hasChanged(): boolean {
    if (this.changed || performance.now() < this.nextLookAt) return this.changed;
    const { names, stamp } = this.look();
    this.changed = stamp !== this.stamp && digestOfFiles(this.dir, names) !== this.digest;
    this.stamp = stamp;
    return this.changed;
  }

  /** It was there at that time, and has been written to since. */
  wasEditedAfter(time: number): boolean {
    return this.installedAt <= time && time < this.modifiedAt;
  }

  private look(): PackageStamp {
    const startedAt = performance.now();
    const found = stampOfPackage(this.dir);
    this.nextLookAt = startedAt + (performance.now() - startedAt) / TIME_SHARE;
    return found;
  }
}

const byFolder = new Map<string, PackageContent>();
const byModule = new WeakMap<WatchedModule, PackageContent[]>();
const digests = new WeakMap<object, string | undefined>();

const contentsOf = (module: WatchedModule, memory: HashMemory): PackageContent[] =>
  remember(byModule, module, () =>
    foldersOfModule(module).map((dir) => remember(byFolder, dir, () => new PackageContent(dir, memory))),
  );

const isEdited = (module: WatchedModule, memory: HashMemory): boolean =>
  module.hasChanged() || contentsOf(module, memory).some((content) => content.hasChanged());

/** The name of a module that a call uses, and that has changed on disk since it was loaded. A package counts by its version. */
export const changedModule = (call: Graph): string | undefined =>
  modulesIn(usedCodeOf(call)).find((module) => module.hasChanged())?.version.label;

/** The same, by the files of packages too. That is worth its time where a result may be stored. */
export const editedModule = (call: Graph, memory: HashMemory): string | undefined =>
  modulesIn(usedCodeOf(call)).find((module) => isEdited(module, memory))?.version.label;

/** Of a file and all that it imports. Nothing, if that has changed since it was loaded. */
export function digestOfModule(file: string, memory: HashMemory): string | undefined {
  if (!statOf(file)) return MISSING;
  const module = watchFile(file);
  const contents = contentsOf(module, memory).map(({ digest }) => digest);
  return isEdited(module, memory) ? undefined : sha256(module.version.digest + contents.sort().join());
}

/** Of the packages that a call uses, and of all that they depend on. Nothing, if there are none. */
export function digestOfPackages(call: Graph, memory: HashMemory): string | undefined {
  const used = usedCodeOf(call);
  return remember(digests, used, () => {
    const all = modulesIn(used).flatMap((module) => contentsOf(module, memory).map(({ digest }) => digest));
    return all.length > 0 ? sha256([...new Set(all)].sort().join()).slice(0, 32) : undefined;
  });
}

/** Why an entry's packages are not this call's, if so. One of an earlier release has no hash of them, and goes by dates. */
export function explainPackages(entry: Entry, call: Graph, memory: HashMemory): Explanation | undefined {
  if (entry.packages === digestOfPackages(call, memory)) return undefined;
  const isSuspect = (content: PackageContent): boolean =>
    entry.packages !== undefined || content.wasEditedAfter(entry.createdAt);
  const modules = modulesIn(usedCodeOf(call)).filter((module) => contentsOf(module, memory).some(isSuspect));
  if (modules.length === 0) return undefined;
  const names = listed(modules.map(({ version }) => version.label));
  return { reason: "code", detail: `the files of a package changed, among ${names} and their dependencies` };
}
