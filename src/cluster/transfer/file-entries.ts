import { randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { statOf } from "../../support/stat";
import type { FileEntry } from "../queues/messages";

/** What is at and under a path, folders first. Links are followed, but never back into a folder above. */
export function entriesAt(file: string, above: string[] = []): FileEntry[] {
  const stats = statOf(file);
  if (stats?.isFile()) return [{ path: file, byteLength: stats.size, mode: stats.mode }];
  const real = stats?.isDirectory() && fs.realpathSync(file);
  if (!real || above.includes(real)) return [];
  const inside = fs.readdirSync(file).flatMap((name) => entriesAt(path.join(file, name), [...above, real]));
  return [{ path: file, mode: stats!.mode }, ...inside];
}

/** Has `fill` write a new file, which then takes the place of `file`, so that no reader sees half of it. */
export async function receiveFile(
  file: FileEntry,
  fill: (partial: FileEntry) => Promise<void>,
): Promise<void> {
  const partial = path.join(path.dirname(file.path), `.tslab-flow-${randomUUID()}`);
  try {
    await fs.promises.writeFile(partial, "", { mode: 0o600 });
    await fill({ ...file, path: partial });
    await fs.promises.chmod(partial, file.mode & 0o777);
    await fs.promises.rename(partial, file.path);
  } finally {
    await fs.promises.rm(partial, { force: true });
  }
}
