// The files of one package, end to end in one, since a transfer for each would take far longer.
import fs from "node:fs";
import path from "node:path";
import type { FileEntry } from "../queues/messages";
import { entriesAt } from "../transfer/file-entries";

export interface Archive {
  path: string;
  byteLength: number;
  entries: FileEntry[];
}

export async function pack(dir: string, file: string): Promise<Archive> {
  const own = fs.readdirSync(dir).filter((name) => name !== "node_modules");
  const entries = own.flatMap((name) => entriesAt(path.join(dir, name)));
  const writer = await fs.promises.open(file, "w", 0o600);
  try {
    for (const entry of entries.filter(({ byteLength }) => byteLength !== undefined)) {
      const content = await fs.promises.readFile(entry.path);
      await writer.appendFile(content);
      entry.byteLength = content.length;
    }
    return { path: file, byteLength: (await writer.stat()).size, entries };
  } finally {
    await writer.close();
  }
}

export async function extract(file: string, entries: FileEntry[], root: string): Promise<void> {
  const reader = await fs.promises.open(file);
  try {
    for (const { path: place, byteLength, mode } of entries) {
      const read = byteLength !== undefined && (await reader.read(Buffer.alloc(byteLength), 0, byteLength));
      if (read) fs.writeFileSync(root + place, read.buffer, { mode: mode | 0o600 });
      else fs.mkdirSync(root + place, { recursive: true });
    }
  } finally {
    await reader.close();
  }
}
