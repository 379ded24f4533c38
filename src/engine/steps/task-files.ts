import { rmSync } from "node:fs";
import { dirname } from "node:path";
import { type Check, digestOfModule, explainFile, type FileRecord } from "../../cache";
import { type Graph, partsOfCall, reachable } from "../../codec";
import {
  fingerprint,
  type Fingerprint,
  hasDigest,
  linkAt,
  makeRoomFor,
  MISSING,
  observe,
  presentEnvAndArgs,
  type Reading,
  type RemoteFile,
  requireInputs,
  requireOutputs,
  stagedPath,
  stageIn,
  stageOut,
  type Stager,
  stagerFor,
  type Watcher,
  withPassword,
} from "../../io";
import { privateFolder } from "../../support/folders";
import type { Later } from "../../support/later";
import { isInside } from "../../support/paths";
import { statOf } from "../../support/stat";
import type { Explanation } from "../../views/model";
import type { NamedExecutor, WorkerStaging } from "../../workers";
import { fileOf, type TaskFile } from "../calls/declared-files";
import { needsCode } from "../calls/snapshot";
import type { Engine } from "../engine";
import type { TaskCall } from "../tasks/task";

const all = (transfers: Promise<unknown>[]): Later =>
  transfers.length > 0 ? Promise.all(transfers).then(() => {}) : undefined;

export const pathsOf = (files: { path: string }[]): string[] => files.map(({ path }) => path);

function remoteOf(file: TaskFile, stagers: Stager[]): RemoteFile {
  return { url: withPassword(file.url!), path: file.path, stager: stagerFor(file.url!, stagers) };
}

/** The content of a file now. A remote one is brought up to date first. */
async function currentDigest(
  { settings, stores }: Engine,
  file: FileRecord,
  stagers: Stager[],
  watcher: () => Watcher,
): Promise<string> {
  if (file.look === "variable") {
    const envAndArgs = { ...presentEnvAndArgs(), ignored: settings.defaults.ignoreEnv };
    return hasDigest(file.path, file.digest, envAndArgs) ? file.digest : "";
  }
  if (file.look === "module") return digestOfModule(file.path, stores.cache) ?? "";
  if (file.look && file.look !== "content") return observe(file.path, file.look, file.pattern);
  if (file.url === undefined) return (await fingerprint(file.path, stores.cache)).digest;
  try {
    privateFolder(settings.dir, "staged");
    const copy = { ...file, path: stagedPath(settings.dir, file.url, "input") };
    await stageIn(remoteOf(copy, stagers), watcher());
    return (await fingerprint(copy.path, stores.cache)).digest;
  } catch {
    return MISSING;
  }
}

/** For transfers that belong to no task. */
export const unwatched = (): Watcher => ({ signal: new AbortController().signal, progress: () => {} });

/** Says which file is not as it was recorded, if any. */
export async function changeAmong(
  engine: Engine,
  checks: Check[],
  stagers = stagersOf(engine),
  watcher = unwatched,
): Promise<Explanation | undefined> {
  const digests = await Promise.all(
    checks.map(({ record }) => currentDigest(engine, record, stagers, watcher)),
  );
  const at = checks.findIndex(
    ({ record, mayBeGone }, i) => record.digest !== digests[i] && !(mayBeGone && digests[i] === MISSING),
  );
  return at < 0 ? undefined : explainFile(checks[at].record, digests[at]);
}

/** The files of one call, and what the kernel does about them before and after it. */
export class TaskFiles {
  readonly inputs: TaskFile[];
  readonly outputs: TaskFile[];
  readonly stagers: Stager[];
  /** The kernel moves every file itself: because the task runs there, or to hash them. */
  private readonly staysInKernel: boolean;
  /** Remote outputs that a task called by this one has delivered. */
  readonly delivered = new Set<string>();

  constructor(
    engine: Engine,
    private readonly call: TaskCall,
    graph: Graph,
    executor: NamedExecutor | undefined,
    isTracking: boolean,
  ) {
    const { settings } = engine;
    this.stagers = stagersOf(engine, executor);
    this.staysInKernel = isTracking || (executor?.isInline ?? true);
    const { receiver, args, stdin } = partsOfCall(graph);
    const given = needsCode(engine, call)
      ? undefined
      : reachable([receiver, ...args, ...stdin], (node) => node.tag !== "function");
    const files = graph.files.filter((node) => given?.has(node) ?? true).map(fileOf);
    for (const file of files) {
      if (file.url === undefined) continue;
      stagerFor(file.url, this.stagers);
      privateFolder(settings.dir, "staged");
      file.node!.path = file.path = stagedPath(settings.dir, file.url, file.role);
    }
    this.inputs = files.filter(({ role }) => role === "input");
    this.outputs = files.filter(({ role }) => role === "output");
  }

  bringIn(watcher: Watcher): Later {
    requireInputs(this.call.spec.name, pathsOf(this.inputs.filter(({ url }) => !url)));
    return all(this.remotes(this.inputs, "kernel").map((remote) => stageIn(remote, watcher)));
  }

  makeRoom(): void {
    // A remote output's local copy is ours, and what an earlier task left there must not be delivered again.
    for (const { url, path } of this.call.spec.kind === "join" ? [] : this.outputs)
      if (url) rmSync(path, { recursive: true, force: true });
    makeRoomFor(pathsOf(this.outputs));
  }

  /** The files that are on the kernel's machine before the task, or must be after it. */
  inKernel(): TaskFile[] {
    const { inputs = [], outputs = [] } = this.forWorker() ?? {};
    const elsewhere = new Set(pathsOf([...inputs, ...outputs]));
    return [...this.inputs, ...this.outputs].filter((file) => !elsewhere.has(file.path));
  }

  forWorker(): WorkerStaging | undefined {
    const [inputs, outputs] = [this.remotes(this.inputs, "worker"), this.remotes(this.outputs, "worker")];
    return inputs.length + outputs.length > 0 ? { inputs, outputs } : undefined;
  }

  /** The outputs that it is for this task to deliver. */
  ownOutputs(): TaskFile[] {
    return this.outputs.filter(({ url }) => url === undefined || !this.delivered.has(url));
  }

  requireOutputs(): void {
    const own = this.ownOutputs();
    const written = [...own.filter(({ url }) => !url), ...this.remotes(own, "kernel")];
    requireOutputs(this.call.spec.name, pathsOf(written));
  }

  sendOut(watcher: Watcher): Later {
    return all(this.remotes(this.ownOutputs(), "kernel").map((remote) => stageOut(remote, watcher)));
  }

  private remotes(files: TaskFile[], where: "kernel" | "worker"): RemoteFile[] {
    return files
      .filter(({ url }) => url !== undefined)
      .map((file) => remoteOf(file, this.stagers))
      .filter(({ stager }) => (this.staysInKernel ? "kernel" : (stager.where ?? "kernel")) === where);
  }
}

/** The library's own steps only pass files on. */
export function hasFiles({ spec }: TaskCall, graph: Graph | undefined): graph is Graph {
  return graph !== undefined && graph.files.length > 0 && !(spec.isInternal && spec.kind === "join");
}

/** A join app has no executor, and takes the stagers of them all. */
function stagersOf({ executors }: Engine, own?: NamedExecutor): Stager[] {
  return (own ? [own] : executors.all()).flatMap(({ executor }) => executor.options.staging ?? []);
}

export type StampedRecord = FileRecord & Fingerprint;

export function recordFiles({ stores }: Engine, files: TaskFile[]): Later<StampedRecord[]> {
  if (files.length === 0) return [];
  const { cache } = stores;
  return Promise.all(
    files.map(async ({ path, url, role }) => ({ path, url, role, ...(await fingerprint(path, cache)) })),
  );
}

/** Records of what a task read besides its `declared` files. Nothing, if any of it has changed since. */
export async function recordReadings(
  { stores, settings }: Engine,
  readings: Reading[],
  declared: { path: string }[],
): Promise<FileRecord[] | undefined> {
  const accounted = new Set([settings.dir, ...pathsOf(declared)]);
  const isAccounted = (file: string): boolean =>
    accounted.has(file) || (dirname(file) !== file && isAccounted(dirname(file)));
  const record = async ({ found, path, look, pattern, isRelative }: Reading) => {
    const read: FileRecord = { path, look, pattern, isRelative, role: "input", digest: found };
    if (look !== "content" && look !== "module") return read;
    const digest =
      look === "module" ? digestOfModule(path, stores.cache) : (await fingerprint(path, stores.cache)).digest;
    return digest && observe(path, look) === found ? { ...read, digest } : undefined;
  };
  // What only the worker's machine has cannot be checked from here.
  const own = readings.filter(({ path, look, found }) =>
    // A declared file counts by its content, which says nothing of a link to it.
    (look === "link" || look === "target") && linkAt(path) !== undefined
      ? !isInside(settings.dir, path)
      : !isAccounted(path) && (found === MISSING || statOf(path)),
  );
  if (own.some(({ isUnstable }) => isUnstable)) return undefined;
  const records = await Promise.all(own.map(record));
  return records.every((each) => each !== undefined) ? records : undefined;
}
