import type { FileRecord } from "../../cache";
import { type Engine, recordReadings } from "../../engine";
import { fingerprint, observe, type Reading } from "../../io";
import { isInside } from "../../support/paths";
import type { Writing } from "../../workers";

/** What must hold of files for a hit. Nothing, if an input changed while the cell ran. */
export async function recordUsedFiles(
  engine: Engine,
  readings: Reading[],
  allWritings: Writing[],
  ofTasks: FileRecord[],
): Promise<FileRecord[] | undefined> {
  // Whether each was only added to.
  const written = new Map<string, boolean>();
  for (const { path, isAppended } of allWritings)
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
  const made = ofTasks.filter(({ role }) => role === "output");
  const inputs = await recordReadings(
    engine,
    readings.filter(({ path }) => !written.has(path)),
    made,
  );
  return inputs && [...inputs, ...ofTasks.filter(({ path }) => !written.has(path)), ...outputs];
}
