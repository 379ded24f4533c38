import fs from "node:fs";
import path from "node:path";
import type { Chunks } from "../queues/chunks";
import type { FileOrder } from "../queues/messages";
import { entriesAt, receiveFile } from "../transfer/file-entries";

const remove = (file: string): void => fs.rmSync(file, { recursive: true, force: true });

/** A pilot's copies of tasks' files, at the kernel's paths under one root. They go when it does. */
export class NodeFiles {
  private isMade = false;

  constructor(
    private readonly root: string,
    private readonly chunks: Chunks,
  ) {}

  async obey(order: FileOrder & { name: string }): Promise<unknown> {
    const { root, chunks } = this;
    const { name } = order;
    if (order.step === "prepare") return this.prepare(order);
    if (order.step === "list")
      return order.paths
        .flatMap((each) => entriesAt(root + each))
        .map((entry) => ({ ...entry, path: entry.path.slice(root.length) }));
    const file = { ...order.file, path: root + order.file.path };
    if (order.step === "upload") return chunks.run({ ...file, type: "upload", name });
    return receiveFile(file, (partial) => chunks.run({ ...partial, type: "download", name }));
  }

  private prepare({ folders, stale, trees }: FileOrder & { step: "prepare" }): string {
    const { root } = this;
    if (!this.isMade) process.on("exit", () => remove(root));
    this.isMade = true;
    fs.mkdirSync(root, { recursive: true, mode: 0o700 });
    for (const file of stale) remove(root + file);
    for (const [folder, paths] of trees) {
      const wanted = new Set(paths.map((each) => root + each));
      for (const entry of entriesAt(root + folder))
        if (!wanted.has(entry.path) && !path.basename(entry.path).startsWith(".tslab-flow-"))
          remove(entry.path);
    }
    for (const folder of folders) fs.mkdirSync(root + folder, { recursive: true });
    return root;
  }
}
