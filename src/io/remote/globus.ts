import { once } from "node:events";
import { stat } from "node:fs/promises";
import path from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { killGuarded, spawnGuarded } from "../../support/system/guarded-process";
import { messageOf } from "../../support/text";
import { optionChecker } from "../../support/validate";
import {
  BuiltInStager,
  type Fetched,
  permanent,
  type Stager,
  type StagerOptions,
  type Transfer,
} from "./stager";

export interface GlobusOptions extends StagerOptions {
  /** The id of a collection that sees the files of the machine that moves them. */
  endpoint: string;
  /** Local folders, and their paths on that collection: `{ "/scratch/me": "/me" }`. Default: paths are the same. */
  paths?: Record<string, string>;
  /** Milliseconds without progress after which a transfer is given up. Default: 600,000. */
  timeout?: number;
  /** The longest wait between looks at a transfer, in milliseconds. Default: 5,000. */
  pollInterval?: number;
}

interface Entry {
  /** Only when there is no such entry. */
  code?: string;
  type: string;
  size: number;
  last_modified: string;
}

interface Task {
  status: string;
  nice_status?: string | null;
  is_paused?: boolean;
  bytes_transferred: number;
  subtasks_succeeded: number;
  fatal_error?: { description: string } | null;
}

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const COMMAND_TIMEOUT_MS = 120_000;
/** The exit code of `globus` when a login or a consent is missing. */
const NEEDS_LOGIN = 4;
/** Globus would try again for days after these. */
const HOPELESS = ["FILE_NOT_FOUND", "PERMISSION_DENIED", "QUOTA_EXCEEDED"];
/** Times are in whole seconds, so a file as new as this could change again and keep its time. */
const TOO_NEW_MS = 5000;

export const checkGlobusOptions = optionChecker(
  (is, v) => {
    const folder = v.custom<string>(
      (name) => typeof name === "string" && name.startsWith("/"),
      "an absolute path",
    );
    return {
      endpoint: v.custom((id) => typeof id === "string" && UUID.test(id), "the id of a collection, a UUID"),
      paths: v.record(folder, folder, "an object of local folders and their paths on the collection"),
      where: is.oneOf("kernel", "worker"),
      retries: is.count(0),
      timeout: is.milliseconds(1),
      pollInterval: is.milliseconds(1),
    };
  },
  ["endpoint"],
);

function failureOf(code: number | null, said: string): Error {
  if (code === 127)
    return permanent("the globus command was not found. Install it with `pipx install globus-cli`");
  if (/ConsentRequired/.test(said))
    return permanent(
      `Globus needs your consent for a collection. Run \`globus ls\` on it in a terminal, and do as it says: ${said}`,
    );
  if (code === NEEDS_LOGIN || /AuthenticationFailed|invalid_grant/.test(said))
    return permanent(`you are not logged in to Globus. Run \`globus login\` in a terminal. It said: ${said}`);
  const message = code === null ? "the globus command did not answer" : `globus said: ${said}`;
  return /NotFound|PermissionDenied/.test(said) ? permanent(message) : new Error(message);
}

async function globus<T>(...args: string[]): Promise<T> {
  const child = spawnGuarded(["globus", ...args, "--format=json"], ["ignore", "pipe", "pipe"], {});
  const timer = setTimeout(() => killGuarded(child), COMMAND_TIMEOUT_MS);
  const exited = once(child, "exit").finally(() => (clearTimeout(timer), killGuarded(child)));
  const [[code], stdout, stderr] = await Promise.all([exited, text(child.stdout!), text(child.stderr!)]);
  if (code !== 0) throw failureOf(code, (stderr || stdout).replace(/\s+/g, " ").trim().slice(0, 800));
  return JSON.parse(stdout) as T;
}

/** `COLLECTION:/path`, as the command wants it. */
function remotePlace(url: URL): string {
  if (!UUID.test(url.host))
    throw permanent("a Globus URL is globus://COLLECTION/path, with the collection's UUID");
  const { unescape } = require("node:querystring") as typeof import("node:querystring");
  return `${url.host}:${unescape(url.pathname) || "/"}`;
}

/** Has Globus move files between a URL's collection and one that sees ours. */
export class GlobusStager extends BuiltInStager<GlobusOptions> implements Stager {
  readonly schemes = ["globus"];

  async stageIn(transfer: Transfer): Promise<Fetched> {
    const [from, to] = [remotePlace(transfer.url), this.localPlace(transfer.path)];
    const { code, type, size, last_modified: modified } = await globus<Entry>("stat", from);
    if (code) throw permanent("the collection has no such file");
    const isFolder = type === "dir";
    const isSettled = !isFolder && Date.now() - Date.parse(modified) > TOO_NEW_MS;
    const version = isSettled ? `${size} ${modified}` : undefined;
    if (version && version === transfer.version) return { unchanged: true };
    await this.move(from, to, isFolder ? undefined : size, transfer);
    await stat(transfer.path).catch(() => {
      throw permanent(
        `Globus wrote to ${to}, which is not ${transfer.path}. Correct \`endpoint\` or \`paths\` of staging.globus()`,
      );
    });
    return { version };
  }

  async stageOut(transfer: Transfer): Promise<void> {
    const stats = await stat(transfer.path);
    const size = stats.isDirectory() ? undefined : stats.size;
    await this.move(this.localPlace(transfer.path), remotePlace(transfer.url), size, transfer);
  }

  private localPlace(file: string): string {
    const { endpoint, paths = { "/": "/" } } = this.options;
    const folder = Object.keys(paths)
      .sort((a, b) => b.length - a.length)
      .find((each) => path.relative(each, file).split(path.sep)[0] !== "..");
    if (folder === undefined)
      throw permanent(
        `${file} is under none of the \`paths\` of staging.globus(). Add a folder, or move the library's with configure({ dir })`,
      );
    return `${endpoint}:${path.posix.join(paths[folder], path.relative(folder, file))}`;
  }

  /** A folder has no `size`. */
  private async move(from: string, to: string, size: number | undefined, transfer: Transfer): Promise<void> {
    const id = await this.submit(from, to, size === undefined ? "--recursive" : "--no-recursive", transfer);
    try {
      await this.watch(id, size, transfer);
    } catch (error) {
      await globus("task", "cancel", id).catch(() => {});
      throw error;
    }
  }

  /** A user may have a hundred transfers pending, and one more waits for its turn. */
  private async submit(from: string, to: string, kind: string, { signal }: Transfer): Promise<string> {
    for (;;) {
      try {
        return (
          await globus<{ task_id: string }>("transfer", from, to, kind, "--label=tslab-flow", "--notify=off")
        ).task_id;
      } catch (error) {
        if (!messageOf(error).includes("TooManyPendingJobs")) throw error;
        await sleep(4 * (this.options.pollInterval ?? 5000), undefined, { signal });
      }
    }
  }

  private async watch(id: string, size: number | undefined, { signal, progress }: Transfer): Promise<void> {
    const { timeout = 600_000, pollInterval = 5000 } = this.options;
    let [done, movedAt, misses] = ["", Date.now(), 0];
    for (let looks = 0; ; looks++) {
      await sleep(Math.min(250 * 2 ** looks, pollInterval), undefined, { signal });
      // One look that fails is no reason to start a long transfer again.
      const task = await globus<Task>("task", "show", id).catch((error) => {
        if (error.permanent || ++misses === 3) throw error;
      });
      if (!task) continue;
      misses = 0;
      const { status, nice_status: detail, bytes_transferred: bytes } = task;
      progress(bytes, size);
      if (status === "SUCCEEDED") return;
      if (status === "INACTIVE")
        throw permanent(
          `the login to a collection of the transfer ${id} has expired. Run \`globus login\` in a terminal`,
        );
      if (status === "FAILED" || HOPELESS.includes(detail!))
        throw permanent(`the transfer ${id} failed: ${task.fatal_error?.description ?? detail}`);
      // Globus works on three of a user's transfers at a time, and a collection's administrator may pause them.
      const isWaiting = detail === "Queued" || task.is_paused;
      if (done !== (done = `${bytes} ${task.subtasks_succeeded}`) || isWaiting) movedAt = Date.now();
      else if (Date.now() - movedAt > timeout)
        throw new Error(
          `the transfer ${id} makes no progress (${detail ?? status}). If it is only slow, raise \`timeout\``,
        );
    }
  }
}
