// Looks a cached cell up in the store.
import { currentEngine } from "../../api";
import { type CallIdentity, explainMiss, type FileRecord, type Manifest, relocate } from "../../cache";
import { afterLoading, loadImport } from "../../capture";
import { changeAmong, reachOf, type Setup, watchSetups, wordsLikePaths } from "../../engine";
import { SerializationError } from "../../support/errors";
import { headline } from "../../support/text";
import { REACH } from "../../workers";
import { LazyValue } from "../cells/variables";
import { inFormat1, mayBeStale } from "./earlier-formats";
import { CELL_FORMAT, CellKey, type CellSubject } from "./key";
import { effectInCode } from "./side-effects";
import { type Restored, unpackNames } from "./stored-names";

/** Says why a cell is not stored, and what to do about it. */
export class NotStored extends Error {}

type Hit = Restored & { files: FileRecord[]; ms: number };

/** The key itself is let go, since it holds a copy of all that the cell reaches. */
export interface Miss {
  why: string;
  digest: string;
  manifest: Manifest;
  /** Words of the cell that name files, which a package may read out of our sight. */
  paths: string[];
  movedSetup(): Setup | undefined;
}

export const asNotStored = (error: unknown): NotStored =>
  error instanceof NotStored ? error : new NotStored(headline(error).split("\n")[0]);

export function explained(error: unknown, verb: string, remedy: string): NotStored {
  if (!(error instanceof SerializationError)) return asNotStored(error);
  const [problem] = error.message.split("\n");
  const said = problem.replace(/^: (\S+) is (an? )/, ` ${verb} \`$1\`, $2`).replace(/^ uses/, ` ${verb}`);
  return new NotStored(`${said.startsWith(":") ? said.slice(2) : `it${said}`} ${remedy}`);
}

export const keyOf = (subject: CellSubject): Promise<CellKey> =>
  CellKey.of(subject).catch((error) => {
    throw explained(
      error,
      "uses",
      "Make it inside this cell or, for a connection or a model, with resource().",
    );
  });

/** A cell goes by the first name that it declares. In VS Code its id is the notebook's URI, with a fragment. */
export function callIdentityOf({ subject, digest }: CellKey, files: FileRecord[] = []): CallIdentity {
  const { cellId = "" } = subject.script;
  return {
    app: `cell ${subject.names[0] ?? cellId.replace(/^.*#/, "").slice(0, 8)}`.trim(),
    closure: `${CELL_FORMAT} ${digest}`,
    args: cellId,
    files,
  };
}

/** Throws `NotStored` for a cell that cannot be cached. */
export async function lookUp(subject: CellSubject, isAfresh: boolean): Promise<Hit | Miss> {
  const { settings, stores } = currentEngine();
  if (settings.system.caching === false) throw new NotStored("caching is off.");
  const mustRun = isAfresh || settings.defaults.refresh === true;
  const key = await keyOf(subject);
  const obstacle = effectInCode(key);
  if (obstacle) throw new NotStored(obstacle);
  const changed = key.modules().edited();
  if (changed) throw new NotStored(`${changed} has changed on disk since it was loaded. Restart the kernel.`);
  const found = mustRun ? "it was asked to run afresh" : await findInAnyFormat(key);
  if (typeof found !== "string") return found;
  stores.cache.misses++;
  return {
    why: found === "no earlier result" ? "it has no earlier result" : found,
    digest: key.digest,
    manifest: key.manifest(),
    paths: reachOf(key.graph) & REACH.packages ? wordsLikePaths(key.graph) : [],
    movedSetup: watchSetups(key.setups),
  };
}

async function findInAnyFormat(key: CellKey): Promise<Hit | string> {
  const found = await find(key);
  const store = currentEngine().stores.cache;
  if (typeof found !== "string" || !store.hasEntriesNotOf(callIdentityOf(key).app, CELL_FORMAT)) return found;
  const older = await keyOf(inFormat1(key.subject)).catch(() => undefined);
  return older && store.get(older.digest) ? find(older) : found;
}

/** A hit, or why there is none. */
async function find(key: CellKey): Promise<Hit | string> {
  const store = currentEngine().stores.cache;
  const stored = store.get(key.digest);
  if (!stored) {
    const { reason, detail } = explainMiss(store, callIdentityOf(key), () => key.manifest());
    return reason === "argument" ? "its stored result is gone" : detail;
  }
  if (!stored.hasAllReads && mayBeStale(stored, key))
    return "an earlier release did not note all that it may depend on";
  const edit = key.modules().explain(stored);
  if (edit) return edit.detail;
  const here = relocate(stored, 0, []);
  if (!here) return `its stored result names the folder ${stored.projectDir}`;
  const { entry } = here;
  const change = (await changeAmong(currentEngine(), here.checks))?.detail;
  if (change) return change;
  try {
    await afterLoading(entry.result.imports, () => entry.result.imports.forEach(loadImport));
    const restored = unpackNames(key, entry) ?? unpackNames(await keyWithAllLoaded(key), entry);
    if (!restored) return "its stored result cannot be used";
    store.use(entry);
    return { ...restored, files: entry.files, ms: entry.ms };
  } catch (error) {
    return `its stored result cannot be used (${headline(error).split("\n")[0]})`;
  }
}

async function keyWithAllLoaded({ subject, encoder, digest }: CellKey): Promise<CellKey> {
  subject.variables.loadAll(
    encoder.visited().flatMap(([value]) => (value instanceof LazyValue ? value : [])),
  );
  const loaded = await keyOf(subject);
  if (loaded.digest !== digest) throw new Error("a value that it uses has changed");
  return loaded;
}
