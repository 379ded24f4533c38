import path from "node:path";
import { fileURLToPath } from "node:url";
import { ConfigError, StagingError } from "../../support/errors";
import { sha256 } from "../../support/hash";
import { redact } from "../../support/secrets";
import { preview } from "../../support/text";
import { DataFile, type FileRole } from "./data-file";

/** Whole URLs by their form with the password hidden. Passwords live here alone, so nothing stored has one. */
const credentials = new Map<string, string>();

export function withPassword(url: string): string {
  return credentials.get(url) ?? url;
}

/** The local copy of a remote file. Each URL has its own folder, so equal names do not collide. */
export function stagedPath(dir: string, url: string, role: FileRole): string {
  let name = path.posix.basename(new URL(url).pathname);
  try {
    name = decodeURIComponent(name);
  } catch {
    // A stray `%` is part of the name.
  }
  name = name
    .replace(/[/\\\0]/g, "_")
    .replace(/^\.*$/, "file")
    .slice(-80);
  return path.join(dir, "staged", `${role}-${sha256(url).slice(0, 20)}`, name);
}

export function locate(where: unknown, role: FileRole, dir: string): DataFile {
  if (where instanceof DataFile) return new DataFile(where.path, where.url, role);
  const text = where instanceof URL ? where.href : where;
  const caller = role === "input" ? "file()" : "output()";
  if (typeof text !== "string" || text === "" || text.includes("\0")) {
    throw new ConfigError(`${caller} takes a path or a URL, not ${preview(where)}.`);
  }
  if (!/^(file:\/|[a-z][a-z0-9+.-]+:\/\/)/i.test(text))
    return new DataFile(path.resolve(text), undefined, role);
  let url: URL;
  try {
    url = new URL(text);
    if (url.protocol === "file:") return new DataFile(fileURLToPath(url), undefined, role);
  } catch {
    const shown = redact(text).replace(/(:\/\/[^:]*:).*@/s, "$1***@");
    throw new StagingError(
      `${caller} cannot read "${shown}" as a URL. Percent-encode any special characters in it.`,
    );
  }
  const whole = url.href;
  if (url.password) url.password = "***";
  if (url.href !== whole) credentials.set(url.href, whole);
  return new DataFile(stagedPath(dir, url.href, role), url.href, role);
}
