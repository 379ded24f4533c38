import { currentEngine } from "../../api";
import {
  type CallIdentity,
  type Entry,
  explainMiss,
  type FileRecord,
  type Manifest,
  placeOfEntry,
  relocate,
  weightOf,
} from "../../cache";
import { afterLoading, loadImport } from "../../capture";
import type { Packed } from "../../codec";
import {
  changeAmong,
  indirectReadsHere,
  reachOf,
  recordVariables,
  type Setup,
  watchSetups,
  wordsLikePaths,
} from "../../engine";
import { presentEnvAndArgs } from "../../io";
import { SerializationError } from "../../support/errors";
import { headline } from "../../support/text";
import { formatBytes } from "../../views/format";
import { describeStale, type FileLog, type IndirectReads, REACH } from "../../workers";
import { LazyValue } from "../cells/variables";
import type { CompiledCell } from "../compiler/cell";
import { inFormat1, mayBeStale } from "./earlier-formats";
import { CELL_FORMAT, CellKey, type CellSubject } from "./key";
import { effectInCode } from "./side-effects";
import { packNames, type StoredFacts, unpackNames } from "./stored-names";

/** Says why a cell is not stored, and what to do about it. */
export class NotStored extends Error {}

export type Hit = StoredFacts & { values: Map<string, unknown>; files: FileRecord[]; ms: number };

function explained(error: unknown, verb: string, remedy: string): NotStored {
  if (error instanceof NotStored) return error;
  if (!(error instanceof SerializationError)) return new NotStored(`${headline(error).split("\n")[0]}`);
  const [problem] = error.message.split("\n");
  const said = problem.replace(/^: (\S+) is (an? )/, ` ${verb} \`$1\`, $2`).replace(/^ uses/, ` ${verb}`);
  return new NotStored(`${said.startsWith(":") ? said.slice(2) : `it${said}`} ${remedy}`);
}

const FOR_KEYS = "Make it inside this cell or, for a connection or a model, with resource().";
const FOR_VALUES =
  "Move it to a cell that is not cached or, if only this cell needs it, into a block: { … }.";

/** One run of a cached cell's dealings with the store. Its methods throw `NotStored`. */
export class CachedCell {
  private before?: { digest: string; manifest: Manifest };

  /** `names` are those that it declares, apart from its imports. */
  constructor(
    private readonly subject: CellSubject,
    private readonly compiled: CompiledCell,
    private readonly names: string[],
  ) {}

  /** A hit, or why there is none. */
  async lookUp(isAfresh: boolean): Promise<Hit | string> {
    const engine = currentEngine();
    const key = await this.key();
    const obstacle = effectInCode(key, this.compiled);
    if (obstacle) throw new NotStored(obstacle);
    if (key.changedModule)
      throw new NotStored(
        `${key.changedModule} has changed on disk since it was loaded. Restart the kernel.`,
      );
    const found = isAfresh ? "it was asked to run afresh" : await this.findInAnyFormat(key);
    if (typeof found !== "string") return found;
    engine.stores.cache.misses++;
    // The key itself is let go, since it holds a copy of all that the cell reaches.
    this.before = { digest: key.digest, manifest: key.manifest() };
    this.paths = reachOf(key.graph) & REACH.packages ? wordsLikePaths(key.graph) : [];
    this.movedSetup = watchSetups(key.setups);
    return found;
  }

  /** Words of the cell that name files, which a package may read out of our sight. */
  paths: string[] = [];
  private movedSetup?: () => Setup | undefined;

  /** `usedFiles` is told what the cell depends on through its packages and resources. */
  async store(
    facts: StoredFacts,
    log: FileLog,
    usedFiles: (indirect?: IndirectReads) => Promise<FileRecord[]>,
    ms: number,
    digestOf: (name: string) => string | undefined,
  ): Promise<void> {
    const { digest, manifest } = this.before!;
    if (log.changeable)
      throw new NotStored(
        `it uses ${log.changeable.includes(" ") ? log.changeable : `\`${log.changeable}\``}, which it or another cell may have changed. If using that changes nothing, say resource(create, { readonly: true }).`,
      );
    const moved = this.movedSetup!();
    if (moved)
      throw new NotStored(
        `it changes what ${moved.text ? `\`${moved.text}\`` : "a setup()"} has set, as a draw from a seeded generator does. Make a generator of its own in the cell.`,
      );
    const key = await this.key();
    const { ignoreEnv: ignored } = currentEngine().settings.defaults;
    const indirect = indirectReadsHere(currentEngine(), key.graph, log.resources, ignored);
    const names = [...log.variables, ...(indirect?.variables ?? [])];
    const files = [
      ...(await usedFiles(indirect)),
      ...recordVariables(names, { ...presentEnvAndArgs(), ignored }),
    ];
    if (indirect?.stale) throw new NotStored(describeStale(indirect.stale));
    if (key.digest !== digest)
      throw new NotStored(
        `it changes ${describeChange(manifest, key.manifest())}. Work on a copy, or move that to a cell that is not cached.`,
      );
    const packed = await packNames(key, this.subject, this.names, facts, digestOf).catch((error) => {
      throw explained(error, "declares", FOR_VALUES);
    });
    const entry = {
      ...this.callIdentity(digest, files),
      ...placeOfEntry(packed.result as Packed, files),
      ...packed,
      key: digest,
      hasAllReads: true,
      ms,
    };
    const store = currentEngine().stores.cache;
    if (weightOf(entry as Entry) > store.settings.diskBytes)
      throw new NotStored(
        `its values are larger than the whole cache, ${formatBytes(store.settings.diskBytes)}. Raise cacheLimits.disk.`,
      );
    store.put(entry, () => manifest);
  }

  private key(subject = this.subject): Promise<CellKey> {
    return CellKey.of(subject).catch((error) => {
      throw explained(error, "uses", FOR_KEYS);
    });
  }

  private async findInAnyFormat(key: CellKey): Promise<Hit | string> {
    const found = await this.find(key, this.subject);
    const { app } = this.callIdentity(key.digest, []);
    if (typeof found !== "string" || !currentEngine().stores.cache.hasEntriesNotOf(app, CELL_FORMAT))
      return found;
    const subject = inFormat1(this.subject, this.compiled);
    const older = await this.key(subject).catch(() => undefined);
    return older && currentEngine().stores.cache.get(older.digest) ? this.find(older, subject) : found;
  }

  private async find(key: CellKey, subject: CellSubject): Promise<Hit | string> {
    const engine = currentEngine();
    const store = engine.stores.cache;
    const stored = store.get(key.digest);
    if (!stored) {
      const { reason, detail } = explainMiss(store, this.callIdentity(key.digest, []), () => key.manifest());
      return reason === "argument" ? "its stored result is gone" : detail;
    }
    if (!stored.hasAllReads && mayBeStale(stored, key))
      return "an earlier release did not note all that it may depend on";
    const here = relocate(stored, 0, []);
    if (!here) return `its stored result names the folder ${stored.projectDir}`;
    const { entry } = here;
    const change = (await changeAmong(engine, here.checks))?.detail;
    if (change) return change;
    try {
      await afterLoading(entry.result.imports, () => entry.result.imports.forEach(loadImport));
      const restored =
        unpackNames(key, subject, entry) ??
        unpackNames(await this.keyWithAllLoaded(key, subject), subject, entry);
      if (!restored) return "its stored result cannot be used";
      store.use(entry);
      return { ...restored, files: entry.files, ms: entry.ms };
    } catch (error) {
      return `its stored result cannot be used (${headline(error).split("\n")[0]})`;
    }
  }

  private async keyWithAllLoaded(key: CellKey, subject: CellSubject): Promise<CellKey> {
    subject.variables.loadAll(
      key.encoder
        .visited()
        .map(([value]) => value)
        .filter((value) => value instanceof LazyValue),
    );
    const loaded = await this.key(subject);
    if (loaded.digest !== key.digest) throw new Error("a value that it uses has changed");
    return loaded;
  }

  /** A cell goes by the first name that it declares. In VS Code its id is the notebook's URI, with a fragment. */
  private callIdentity(digest: string, files: FileRecord[]): CallIdentity {
    const { cellId = "" } = this.subject.script;
    return {
      app: `cell ${this.names[0] ?? cellId.replace(/^.*#/, "").slice(0, 8)}`.trim(),
      closure: `${CELL_FORMAT} ${digest}`,
      args: cellId,
      files,
    };
  }
}
function describeChange(before: Manifest, after: Manifest): string {
  const digests = new Set(before.map(({ name, digest }) => name + digest));
  const changed = after.find(({ name, digest }) => !digests.has(name + digest));
  if (!changed) return "a value that belongs to another cell";
  return changed.kind === "setting"
    ? changed.name
    : `\`${changed.name}\`, which belongs to ${changed.where ?? "another cell"}`;
}
