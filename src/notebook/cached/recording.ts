import { currentEngine } from "../../api";
import { type Entry, type FileRecord, type Manifest, placeOfEntry, weightOf } from "../../cache";
import type { Packed } from "../../codec";
import {
  indirectReadsHere,
  type Owner,
  recordReadings,
  recordVariables,
  recordZone,
  successOf,
  type Task,
  withIndirect,
} from "../../engine";
import { fingerprint, observe, presentEnvAndArgs, type Reading } from "../../io";
import { displayPath, isInside } from "../../support/paths";
import { formatBytes } from "../../views/format";
import { describeStale, type FileLog, type Writing } from "../../workers";
import type { CachedOutputs } from "../outputs/cached-outputs";
import { asNotStored, callIdentityOf, explained, keyOf, type Miss, NotStored } from "./cached-cell";
import type { CellSubject } from "./key";
import { watchEffects } from "./side-effects";
import { type DigestOf, packNames, type StoredOutput } from "./stored-names";

const FOR_VALUES =
  "Move it to a cell that is not cached or, if only this cell needs it, into a block: { … }.";

/** What a cell's own code has done with files, and when it ended. */
export interface Ended {
  log: FileLog;
  readings: Reading[];
  at: number;
}

/** Follows the run of a cached cell that was not found, and then stores it. */
export class Recording {
  readonly writtenByTasks: Writing[] = [];
  private readonly ofTasks = new Map<string, FileRecord>();
  private failedTask?: string;
  private readonly startedAt = performance.now();
  private readonly outputs: () => StoredOutput[];
  private readonly effect: () => string | undefined;

  constructor(
    private readonly subject: CellSubject,
    private readonly miss: Miss,
    private readonly stage: CachedOutputs,
    private readonly owner: Owner,
  ) {
    this.outputs = stage.record();
    this.effect = watchEffects(owner);
  }

  taskSettled(task: Task): void {
    const { name, kind, options } = task.spec;
    if (task.isHidden && kind === "join") return;
    const used = successOf(task)?.filesUsed;
    for (const record of used ?? [])
      this.ofTasks.set(`${record.url ?? record.path} ${record.look} ${record.role}`, record);
    if (options.refresh)
      this.failedTask ??= `"${name}" has \`refresh\`, and must run every time. Move its call to a cell that is not cached.`;
    if (used) return;
    this.failedTask ??=
      task.state === "done"
        ? `"${name}" gave a Fail, or something that it read changed while it ran. Run the cell again.`
        : `its task "${name}" did not succeed. Cache the app instead, with { cache: true }.`;
  }

  /** Stores the cell, or says why not. */
  async conclude(hasSucceeded: boolean, ended: Ended, digestOf: DigestOf): Promise<void> {
    try {
      const [obstacle, outputs] = [this.effect() ?? this.failedTask, this.outputs()];
      if (!hasSucceeded)
        throw new NotStored(this.owner.interruptedAt === undefined ? "it failed." : "it was interrupted.");
      if (obstacle) throw new NotStored(obstacle);
      await this.store(outputs, ended, digestOf);
      this.stage.note(`Ran, since ${this.miss.why}; now stored.`);
    } catch (error) {
      this.stage.note(`Not stored: ${asNotStored(error).message}`);
    }
  }

  private async store(
    outputs: StoredOutput[],
    { log, readings, at }: Ended,
    digestOf: DigestOf,
  ): Promise<void> {
    const { digest, manifest, movedSetup } = this.miss;
    if (log.changeable)
      throw new NotStored(
        `it uses ${log.changeable.includes(" ") ? log.changeable : `\`${log.changeable}\``}, which it or another cell may have changed. If using that changes nothing, say resource(create, { readonly: true }).`,
      );
    const moved = movedSetup();
    if (moved)
      throw new NotStored(
        `it changes what ${moved.text ? `\`${moved.text}\`` : "a setup()"} has set, as a draw from a seeded generator does. Make a generator of its own in the cell.`,
      );
    const key = await keyOf(this.subject);
    const { ignoreEnv: ignored } = currentEngine().settings.defaults;
    const indirect = indirectReadsHere(currentEngine(), key.graph, log.resources, ignored);
    const names = [...log.variables, ...(indirect?.variables ?? [])];
    const files = [
      ...(await this.usedFiles(log, withIndirect(readings, indirect))),
      ...recordVariables(names, { ...presentEnvAndArgs(), ignored }),
      ...recordZone(key.graph, "function", presentEnvAndArgs().env),
    ];
    if (indirect?.stale) throw new NotStored(describeStale(indirect.stale));
    if (key.digest !== digest)
      throw new NotStored(
        `it changes ${describeChange(manifest, key.manifest())}. Work on a copy, or move that to a cell that is not cached.`,
      );
    const packed = await packNames(key, outputs, digestOf).catch((error) => {
      throw explained(error, "declares", FOR_VALUES);
    });
    const entry = {
      ...callIdentityOf(key, files),
      ...placeOfEntry(packed.result as Packed, files),
      ...packed,
      key: digest,
      hasAllReads: true,
      packages: key.modules().digest(),
      ms: at - this.startedAt,
    };
    const store = currentEngine().stores.cache;
    if (weightOf(entry as Entry) > store.settings.diskBytes)
      throw new NotStored(
        `its values are larger than the whole cache, ${formatBytes(store.settings.diskBytes)}. Raise cacheLimits.disk.`,
      );
    store.put(entry, () => manifest);
  }

  /** What must hold of files for a hit. */
  private async usedFiles(log: FileLog, readings: Reading[]): Promise<FileRecord[]> {
    const [engine, ofTasks, rewritten] = [currentEngine(), [...this.ofTasks.values()], log.rewritten()];
    if (rewritten)
      throw new NotStored(`it changes ${displayPath(rewritten)}, which it has read. Write to another file.`);
    // Whether each was only added to.
    const written = new Map<string, boolean>();
    for (const { path, isAppended } of [...log.writings(), ...this.writtenByTasks])
      if (!isInside(engine.settings.dir, path)) written.set(path, isAppended && written.get(path) !== false);
    const outputs = await Promise.all(
      [...written].map(async ([path, isAppended]): Promise<FileRecord> => {
        const presence = observe(path, "presence");
        // Others may add to a log, and to a folder.
        if (isAppended || presence !== "file")
          return { path, role: "output", look: "presence", digest: presence };
        return { path, role: "output", digest: (await fingerprint(path, engine.stores.cache)).digest };
      }),
    );
    const isUnwritten = ({ path }: { path: string }): boolean => !written.has(path);
    const made = ofTasks.filter(({ role }) => role === "output");
    const inputs = await recordReadings(engine, readings.filter(isUnwritten), made);
    if (!inputs) throw new NotStored("a file that it read changed while it ran. Run it again.");
    return [...inputs, ...ofTasks.filter(isUnwritten), ...outputs];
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
