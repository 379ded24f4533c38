import { randomBytes } from "node:crypto";
import path from "node:path";
import type { FileRecord } from "../cache/entry";
import { reachable } from "../codec/digest";
import { partsOfCall } from "../codec/encode";
import { type Field, type Graph, isNode, type Node, settled } from "../codec/graph";
import type { FileRole } from "../files/data-file";
import { fingerprint, MISSING } from "../files/fingerprint";
import { stagedPath, withPassword } from "../files/locate";
import { makeRoomFor, requireInputs, requireOutputs } from "../files/presence";
import type { Stager } from "../files/stager";
import { stagerFor } from "../files/staging";
import { type Remote, stageIn, stageOut, type Watcher } from "../files/transfer";
import type { FileUse } from "../model/task-info";
import type { Redirect, ShellSettings } from "../shell/run";
import { privateFolder } from "../support/folders";
import { displayPath } from "../support/places";
import type { WorkerStaging } from "../worker/perform";
import { configuredStations, type Station } from "./executors";
import type { Redirection } from "./options";
import { flowDir } from "./settings";
import { needsCode } from "./snapshot";
import { cacheStore } from "./store";
import type { Task } from "./task";

export interface TaskFile {
  path: string;
  url?: string;
  role: FileRole;
  node?: Node;
}

export function fileOf(node: Node): TaskFile {
  const [localPath, url, role] = node.fields as [string, string | null, FileRole];
  return { path: localPath, url: url ?? undefined, role, node };
}

/** A call's outputs in the order that they are written in its arguments, then any that it captures. */
export function declaredOutputs(call: Graph): TaskFile[] {
  const outputs = call.files.filter((node) => node.fields[2] === "output");
  if (outputs.length < 2) return outputs.map(fileOf);
  const seen = new Set<Node>();
  const stack: Field[] = partsOfCall(call).args.reverse();
  while (stack.length > 0) {
    const node = settled(stack.pop());
    if (!isNode(node) || seen.has(node)) continue;
    seen.add(node);
    for (let i = node.fields.length - 1; i >= 0; i--) stack.push(node.fields[i]);
  }
  const isOutput = new Set(outputs);
  return [...new Set([...seen, ...outputs])].filter((node) => isOutput.has(node)).map(fileOf);
}

export function describeFiles(files: TaskFile[]): FileUse[] {
  return files.map(({ path: file, url, role }) => ({ name: url ?? displayPath(file), role }));
}

const PROCESS_MARK = `${new Date().toISOString().slice(0, 19).replace(/\D/g, "")}-${randomBytes(2).toString("hex")}`;

function redirectOf(
  task: Task,
  to: Redirection | undefined,
  stream: string,
  key?: string,
): Redirect | undefined {
  if (to === undefined) return undefined;
  if (to !== "auto")
    return typeof to === "string"
      ? { path: path.resolve(to), append: false }
      : { path: path.resolve(to.path), append: to.append === true };
  // A cached call is named by its key, so that a hit finds the file of the run that it reuses.
  const name = `${task.spec.name.replace(/[^\w.-]+/g, "_").slice(0, 60)}-${key?.slice(0, 16) ?? `${PROCESS_MARK}-${task.id}`}`;
  return { path: path.join(privateFolder(flowDir(), "logs"), `${name}.${stream}`), append: false };
}

export function shellSettingsOf(task: Task, key?: string): ShellSettings {
  const { cwd = ".", env = {}, stdout, stderr } = task.options;
  return {
    cwd: path.resolve(cwd),
    env,
    stdout: redirectOf(task, stdout, "stdout", key),
    stderr: redirectOf(task, stderr, "stderr", key),
  };
}

function remoteOf(file: TaskFile, stagers: Stager[]): Remote {
  return { url: withPassword(file.url!), path: file.path, stager: stagerFor(file.url!, stagers) };
}

/** The content of a file now. A remote one is brought up to date first. */
export async function currentDigest(file: TaskFile, stagers: Stager[], watcher: Watcher): Promise<string> {
  if (file.url === undefined) return fingerprint(file.path, cacheStore());
  try {
    privateFolder(flowDir(), "staged");
    const copy = { ...file, path: stagedPath(flowDir(), file.url, "input") };
    await stageIn(remoteOf(copy, stagers), watcher);
    return await fingerprint(copy.path, cacheStore());
  } catch {
    return MISSING;
  }
}

/** The files of one call, and what the kernel does about them before and after it. */
export class TaskFiles {
  readonly inputs: TaskFile[];
  readonly outputs: TaskFile[];
  /** Remote outputs that a task called by this one has delivered. */
  readonly delivered = new Set<string>();

  constructor(
    private readonly task: Task,
    call: Graph,
    readonly stagers: Stager[],
    /** The kernel moves every file itself: because the task runs there, or to hash them. */
    private readonly staysInKernel: boolean,
    withCaptured: boolean,
  ) {
    const { receiver, args } = partsOfCall(call);
    const given = withCaptured
      ? undefined
      : reachable([receiver, ...args], (node) => node.tag !== "function");
    const files = call.files.filter((node) => given?.has(node) ?? true).map(fileOf);
    for (const file of files) {
      if (file.url === undefined) continue;
      stagerFor(file.url, stagers);
      privateFolder(flowDir(), "staged");
      file.node!.fields[0] = file.path = stagedPath(flowDir(), file.url, file.role);
    }
    this.inputs = files.filter(({ role }) => role === "input");
    this.outputs = files.filter(({ role }) => role === "output");
  }

  /** Returns nothing if there is nothing to wait for. */
  bringIn(watcher: Watcher): Promise<unknown> | undefined {
    requireInputs(
      this.task.spec.name,
      this.inputs.filter(({ url }) => !url).map((file) => file.path),
    );
    const remotes = this.remotes(this.inputs, "kernel");
    return remotes.length > 0 ? Promise.all(remotes.map((remote) => stageIn(remote, watcher))) : undefined;
  }

  makeRoom(): void {
    makeRoomFor(this.outputs.map((file) => file.path));
  }

  /** The files that are on the kernel's machine before the task, or must be after it. */
  inKernel(): TaskFile[] {
    const { inputs = [], outputs = [] } = this.forWorker() ?? {};
    const elsewhere = new Set([...inputs, ...outputs].map((remote) => remote.path));
    return [...this.inputs, ...this.outputs].filter((file) => !elsewhere.has(file.path));
  }

  forWorker(): WorkerStaging | undefined {
    const [inputs, outputs] = [this.remotes(this.inputs, "worker"), this.remotes(this.outputs, "worker")];
    return inputs.length + outputs.length > 0 ? { inputs, outputs } : undefined;
  }

  sendOut(watcher: Watcher): Promise<unknown> | undefined {
    const own = this.outputs.filter(({ url }) => url === undefined || !this.delivered.has(url));
    const remotes = this.remotes(own, "kernel");
    requireOutputs(
      this.task.spec.name,
      [...own.filter(({ url }) => !url), ...remotes].map((file) => file.path),
    );
    return remotes.length > 0 ? Promise.all(remotes.map((remote) => stageOut(remote, watcher))) : undefined;
  }

  private remotes(files: TaskFile[], where: "kernel" | "worker"): Remote[] {
    return files
      .filter(({ url }) => url !== undefined)
      .map((file) => remoteOf(file, this.stagers))
      .filter(({ stager }) => (this.staysInKernel ? "kernel" : (stager.where ?? "kernel")) === where);
  }
}

/** Nothing for a call with no files, and for the library's own steps, which only pass files on. */
export function filesOf(
  task: Task,
  call: Graph,
  station: Station | undefined,
  isTracking: boolean,
): TaskFiles | undefined {
  if (call.files.length === 0 || (task.spec.isPlumbing && task.spec.kind === "join")) return undefined;
  return new TaskFiles(
    task,
    call,
    stagersOf(station),
    isTracking || (station?.isInline ?? true),
    needsCode(task),
  );
}

/** A join app has no executor, and takes the stagers of them all. */
export function stagersOf(station?: Station): Stager[] {
  return (station ? [station] : [...configuredStations().values()]).flatMap(
    ({ executor }) => executor.options.staging ?? [],
  );
}

export function recordFiles(files: TaskFile[]): Promise<FileRecord[]> {
  const store = cacheStore();
  return Promise.all(
    files.map(async ({ path: file, url, role }) => ({
      path: file,
      url,
      role,
      digest: await fingerprint(file, store),
    })),
  );
}
