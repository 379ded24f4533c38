// Whether the modules of a call are those that an entry was made with. A key has only the versions of packages.
import { firstMet, foldersOfModule, type WatchedModule, watchFile } from "../../capture";
import {
  type Graph,
  hasTag,
  modulesIn,
  settled,
  sharedIn,
  type SharedValue,
  usedCodeOf,
  withShared,
} from "../../codec";
import { digestOfFiles, type HashMemory, hashNow, MISSING, observe, stampOfPackage } from "../../io";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import { isPackageFile, packageNameOf } from "../../support/paths";
import { statOf } from "../../support/stat";
import type { Explanation } from "../../views/model";
import type { Entry } from "../entry";
import { listed } from "./reasons";

/** Looking at the files of all packages again takes at most this share of the time. */
const TIME_SHARE = 0.02;
/** A file's times move in ticks, of up to two seconds. Within one, a write can leave its stamp as it is. */
const TICK_MS = 3000;

/** What the first looks at all of them have taken. */
let roundMs = 0;

/** The content of an installed package, which this process and its workers may have loaded at any time since it met it. */
class PackageContent {
  readonly digest: string;
  private readonly modifiedAt: number;
  private readonly installedAt: number;
  private stamp: string;
  private changed: boolean;
  private lookedAt = performance.now();

  constructor(
    private readonly dir: string,
    memory: HashMemory,
  ) {
    const { names, stamp, modifiedAt, changedAt } = stampOfPackage(dir);
    roundMs += performance.now() - this.lookedAt;
    [this.stamp, this.modifiedAt] = [stamp, modifiedAt];
    this.installedAt = statOf(`${dir}/package.json`)?.mtimeMs ?? 0;
    this.changed = Math.floor(modifiedAt) > firstMet(dir);
    this.digest = memory.recallHash(dir, stamp) ?? digestOfFiles(dir, names);
    if (Date.now() - changedAt > TICK_MS) memory.rememberHash(dir, stamp, this.digest);
  }

  hasChanged(): boolean {
    if (this.changed || performance.now() - this.lookedAt < roundMs / TIME_SHARE) return this.changed;
    this.lookedAt = performance.now();
    const { names, stamp } = stampOfPackage(this.dir);
    this.changed = stamp !== this.stamp && digestOfFiles(this.dir, names) !== this.digest;
    this.stamp = stamp;
    return this.changed;
  }

  /** It was there at that time, and has been written to since. */
  wasEditedAfter(time: number): boolean {
    return this.installedAt <= time && time < this.modifiedAt;
  }
}

const byFolder = new Map<string, PackageContent>();
const byModule = new WeakMap<WatchedModule, PackageContent[]>();
const ownHashes = new Map<string, string>();
const digests = new WeakMap<WatchedModule, string>();

/** The modules that a key has the versions of. */
export class KeyedModules {
  private readonly modules: WatchedModule[];

  /** `setups` are the snapshots of those that are in the key. */
  constructor(
    call: Graph,
    setups: { shared: SharedValue }[],
    private readonly memory: HashMemory,
  ) {
    const modules = (this.modules = modulesIn(usedCodeOf(call)));
    const add = ({ packed }: SharedValue): void =>
      void modules.push(...withShared(packed).flatMap(modulesIn));
    for (const node of call.futures.map(settled)) if (hasTag(node, "shared")) add(sharedIn(node));
    for (const { shared } of setups) add(shared);
  }

  /** The name of one that has changed on disk since it may have been loaded. */
  edited(): string | undefined {
    return this.modules.find((module) => isEdited(module, this.memory))?.version.label;
  }

  /** Of their packages, and of all that those depend on. Nothing, if there are none. */
  digest(): string | undefined {
    const all = [...new Set(this.modules.map((module) => digestOfPackages(module, this.memory)))].filter(
      Boolean,
    );
    return all.length > 1 ? sha256(all.sort().join()) : all[0];
  }

  /** Why an entry was made with other packages, if so. One of an earlier release has no hash of them, and goes by dates. */
  explain(entry: Entry): Explanation | undefined {
    if (entry.packages === this.digest()) return undefined;
    const isSuspect = (content: PackageContent): boolean =>
      entry.packages !== undefined || content.wasEditedAfter(entry.createdAt);
    const suspects = this.modules.filter((module) => contentsOf(module, this.memory).some(isSuspect));
    if (suspects.length === 0) return undefined;
    const names = listed(suspects.map(({ version }) => version.label));
    return {
      reason: "code",
      detail: `the files of a package changed, among ${names} and their dependencies`,
    };
  }
}

function contentsOf(module: WatchedModule, memory: HashMemory): PackageContent[] {
  return remember(byModule, module, () => {
    // It only displays, and brings a whole compiler.
    if (packageNameOf(module.version.witnesses[0] ?? "") === "tslab") return [];
    return foldersOfModule(module).map((dir) =>
      remember(byFolder, dir, () => new PackageContent(dir, memory)),
    );
  });
}

const isEdited = (module: WatchedModule, memory: HashMemory): boolean =>
  module.hasChanged() || contentsOf(module, memory).some((content) => content.hasChanged());

/** Empty, if it has none. */
function digestOfPackages(module: WatchedModule, memory: HashMemory): string {
  return remember(digests, module, () => {
    const all = new Set(contentsOf(module, memory).map(({ digest }) => digest));
    return all.size > 0 ? sha256([...all].sort().join()) : "";
  });
}

/** Of a file and all that it imports. Nothing, if that has changed since it was loaded. */
export function digestOfModule(file: string, memory: HashMemory): string | undefined {
  if (!statOf(file)) return MISSING;
  const module = watchFile(file);
  // The package has nothing of a hidden folder's.
  const own =
    isPackageFile(file) && remember(ownHashes, `${file} ${observe(file, "content")}`, () => hashNow(file));
  return isEdited(module, memory)
    ? undefined
    : sha256(module.version.digest + digestOfPackages(module, memory) + own);
}

/** The name of a module that a call uses, and that has changed on disk since it was loaded. This goes by versions, which is quicker. */
export const changedModule = (call: Graph): string | undefined =>
  modulesIn(usedCodeOf(call)).find((module) => module.hasChanged())?.version.label;
