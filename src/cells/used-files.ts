import { currentDigest, recordReadings, stagersOf } from "../attempts/task-files";
import type { FileRecord } from "../cache/entry";
import { explainFile } from "../cache/reasons";
import type { Check } from "../cache/relocate";
import type { Engine } from "../engine/engine";
import { fingerprint } from "../files/fingerprint";
import { MISSING, observe, type Reading } from "../files/observe";
import { isInside } from "../support/places";
import type { FileLog } from "../worker/file-log";

/** What must hold of files for a hit. Nothing, if an input changed while the cell ran. */
export async function recordUsedFiles(
  engine: Engine,
  log: FileLog,
  readings: Reading[],
  ofTasks: FileRecord[],
): Promise<FileRecord[] | undefined> {
  const writings = log.writings().filter(({ path }) => !isInside(engine.settings.dir, path));
  const written = new Set(writings.map(({ path }) => path));
  const outputs = await Promise.all(
    writings.map(async ({ path, isAppended }): Promise<FileRecord> => {
      const presence = observe(path, "presence");
      // Others may add to a log, and to a folder.
      if (isAppended || presence !== "file")
        return { path, role: "output", look: "presence", digest: presence };
      return { path, role: "output", digest: (await fingerprint(path, engine.stores.cache)).digest };
    }),
  );
  const made = ofTasks.filter(({ role }) => role === "output");
  const inputs = await recordReadings(
    engine,
    readings.filter(({ path }) => !written.has(path)),
    made,
  );
  return inputs && [...inputs, ...ofTasks.filter(({ path }) => !written.has(path)), ...outputs];
}

/** Says which file is not as it was recorded. */
export async function changedFile(engine: Engine, checks: Check[]): Promise<string | undefined> {
  const watcher = { signal: new AbortController().signal, progress: () => {} };
  const digests = await Promise.all(
    checks.map(({ record }) => currentDigest(engine, record, stagersOf(engine), watcher)),
  );
  const at = checks.findIndex(
    ({ record, mayBeGone }, i) => record.digest !== digests[i] && !(mayBeGone && digests[i] === MISSING),
  );
  return at < 0 ? undefined : explainFile(checks[at].record, digests[at]).detail;
}
