import { randomBytes } from "node:crypto";
import { mkdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { StagingError } from "../../support/errors";
import { log } from "../../support/log";
import { redact } from "../../support/secrets";
import { messageOf } from "../../support/text";
import type { Stager, Transfer } from "./stager";

/** A remote file, with its password, and its local place. */
export interface RemoteFile {
  url: string;
  path: string;
  stager: Stager;
}

export type Watcher = Pick<Transfer, "signal" | "progress">;

const inTurn = pLimit(8);

function remedyFor(why: string): string {
  // A reason in full sentences comes from a stager, with its own remedy.
  if (why.endsWith(".")) return "";
  const isDiskFull = /^(ENOSPC|EDQUOT)\b/.test(why);
  return `.\n${isDiskFull ? "Check that the disk has room." : "Check the address and the login."}`;
}

async function withRetries<T>(
  { url, stager }: RemoteFile,
  verb: string,
  signal: AbortSignal,
  attempt: () => Promise<T>,
): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      return await inTurn(() => (signal.throwIfAborted(), attempt()));
    } catch (error) {
      const { password } = new URL(url);
      const { code, permanent } = Object(error) as { code?: string; permanent?: boolean };
      const why = (messageOf(error) || String(code)).replaceAll(`:${password}@`, ":***@");
      log("warn", `could not ${verb} a file`, { url, why });
      if (!signal.aborted && !permanent && failures < (stager.retries ?? 3)) {
        await sleep(Math.min(200 * 2 ** failures, 10_000));
        continue;
      }
      // The error itself is left out: clients put URLs and commands, with passwords, in theirs.
      const tries = failures > 0 ? ` in ${failures + 1} tries` : "";
      throw new StagingError(`Could not ${verb} ${redact(url)}${tries}: ${why}${remedyFor(why)}`);
    }
  }
}

async function stampOf(file: string): Promise<string> {
  const { size, ctimeMs, ino } = await stat(file);
  return `${size} ${ctimeMs} ${ino}`;
}

/** The remote version of our copy, unless something has written to the copy since. */
async function versionOfCopy(file: string): Promise<string | undefined> {
  try {
    const text = await readFile(`${file}.version`, "utf8");
    const { stamp, version } = JSON.parse(text) as Record<string, string>;
    return stamp === (await stampOf(file)) ? version : undefined;
  } catch {
    return undefined;
  }
}

async function download(remote: RemoteFile, watcher: Watcher): Promise<void> {
  await mkdir(path.dirname(remote.path), { recursive: true, mode: 0o700 });
  const version = await versionOfCopy(remote.path);
  await withRetries(remote, "fetch", watcher.signal, async () => {
    const partial = `${remote.path}.${randomBytes(4).toString("hex")}.part`;
    try {
      const fetched = await remote.stager.stageIn({
        ...watcher,
        url: new URL(remote.url),
        path: partial,
        version,
      });
      if (fetched?.unchanged) return;
      if ((await stat(partial)).isDirectory()) await rm(remote.path, { recursive: true, force: true });
      await rename(partial, remote.path);
      await writeFile(
        `${remote.path}.version`,
        JSON.stringify({ stamp: await stampOf(remote.path), version: fetched?.version }),
      );
    } finally {
      await rm(partial, { recursive: true, force: true });
    }
  });
}

const underWay = new Map<string, { done: Promise<void>; watchers: Set<Watcher>; abort: AbortController }>();

/** Brings the local copy up to date. Tasks that ask at the same time share one download. */
export async function stageIn(remote: RemoteFile, watcher: Watcher): Promise<void> {
  let shared = underWay.get(remote.path);
  if (!shared || shared.abort.signal.aborted) {
    const [watchers, abort] = [new Set<Watcher>(), new AbortController()];
    const progress: Watcher["progress"] = (bytes, total) =>
      watchers.forEach((each) => each.progress(bytes, total));
    const done = download(remote, { signal: abort.signal, progress }).finally(() => {
      if (underWay.get(remote.path)?.done === done) underWay.delete(remote.path);
    });
    underWay.set(remote.path, (shared = { done, watchers, abort }));
  }
  const { done, watchers, abort } = shared;
  const leave = (): void => void (watchers.delete(watcher) && watchers.size === 0 && abort.abort());
  watchers.add(watcher);
  watcher.signal.addEventListener("abort", leave);
  await done.finally(() => watcher.signal.removeEventListener("abort", leave));
}

export async function stageOut(remote: RemoteFile, watcher: Watcher): Promise<void> {
  const { stager } = remote;
  if (!stager.stageOut)
    throw new StagingError(`Cannot write to ${redact(remote.url)}: its stager has no stageOut.`);
  await withRetries(remote, "deliver", watcher.signal, () => {
    return stager.stageOut!({ ...watcher, url: new URL(remote.url), path: remote.path });
  });
}
