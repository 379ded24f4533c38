import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { remember } from "../../support/memo";
import { isInside } from "../../support/paths";
import { machineMemory } from "../../support/size";
import { runAtExit } from "../../support/system/exit-hook";
import type { ValuesStatus } from "../../views/model";
import { type Bytes, type Handle, isHandle, lengthOf } from "./bytes";
import { collect, type Holder, noteHeld } from "./collector";
import {
  type Folders,
  hasRoomInMemory,
  isInMemory,
  newFolderName,
  pathsOf,
  removeAbandoned,
} from "./folders";
import { detach, isEqual, origins } from "./read";
import { SpareFiles } from "./spare-files";
import {
  type BlobWriter,
  explainUnkept,
  linkOrCopy,
  placeFile,
  removeFile,
  removeFiles,
  writeBytes,
  writeParts,
} from "./write";

/** The system keeps files in whatever memory is free, and can take that back. Shared memory it cannot, so the share is small. */
const DEFAULT_SHARE = 1 / 32;
const MOST_RECENT = 4;
/** Twice, since a worker may still be writing the first time. */
const REMOVAL = 'rm -rf -- "$@"; sleep 1; exec rm -rf -- "$@"';

/** A handle may outlive its store, and meet those of the next. */
let lastId = 0;
/** A pilot may meet the handles of one kernel after another. */
const STAMP = randomBytes(4).toString("hex");

export const defaultMemory = (): number => Math.floor(DEFAULT_SHARE * machineMemory());

/** What a pool needs, to let its workers write their results. */
export interface ValueHost {
  readonly folders: Folders;
  /** How many more bytes may be kept in memory. */
  readonly room: number;
}

interface Tracked {
  readonly handle: WeakRef<Handle>;
  readonly byteLength: number;
  files: string[];
  whenDropped?: (() => void)[];
}

/** Owns the files of large values. Each goes when nothing refers to its handle any more, and all when the process does. */
export class ValueStore implements ValueHost, Holder {
  inMemory = 0;
  private readonly kept = new Map<string, Tracked>();
  private readonly watcher = new FinalizationRegistry<string>((id) => this.drop(id));
  private readonly name = newFolderName();
  private readonly opened = new Map<string, { folders: Folders; disarm(): void }>();
  private readonly spares = new SpareFiles();
  private recent: WeakRef<Handle>[] = [];

  constructor(private readonly settings: { readonly dir: string; readonly memory: number }) {}

  get room(): number {
    return Math.max(0, this.settings.memory - this.inMemory);
  }

  /** From the first look on, their removal is seen to. */
  get folders(): Folders {
    const { dir } = this.settings;
    const known = this.opened.get(dir);
    if (known) return known.folders;
    const folders = { name: this.name, dir };
    if (this.opened.size === 0) process.on("exit", this.removeFolders);
    const disarm = runAtExit(["/bin/sh", "-c", REMOVAL, "tslab-flow", ...pathsOf(folders)]);
    this.opened.set(dir, { folders, disarm });
    void removeAbandoned(folders);
    return folders;
  }

  usage(): ValuesStatus {
    let onDisk = 0;
    for (const { files, byteLength } of this.kept.values())
      if (!files.every(isInMemory)) onDisk += byteLength;
    return { inMemory: this.inMemory, limit: this.settings.memory, onDisk };
  }

  newId(): string {
    return `own-${STAMP}-${++lastId}`;
  }

  /** Bytes that are passed again and again are compared, and kept once. */
  readonly keep: BlobWriter = (parts, source) => {
    const byteLength = lengthOf(parts);
    const origin = source && origins.get(source);
    let handle = (origin ? [origin] : this.recent)
      .map((each) => each.deref())
      .find((each) => each?.byteLength === byteLength && this.find(each.id) === each && isEqual(each, parts));
    if (!handle) {
      const bytes = writeBytes(this.folders, this.newId(), parts, byteLength <= this.room);
      if (!isHandle(bytes)) return bytes;
      handle = this.adopt(bytes);
      this.recent = [new WeakRef(handle), ...this.recent.slice(0, MOST_RECENT - 1)];
    }
    if (source) origins.set(source, new WeakRef(handle));
    return handle;
  };

  find(id: string): Handle | undefined {
    return this.kept.get(id)?.handle.deref();
  }

  /** Takes over a file that a worker wrote. For one that is ours already, returns our own handle. */
  adopt(handle: Handle): Handle {
    const known = this.find(handle.id);
    if (known) return Object.assign(known, { digest: known.digest ?? handle.digest });
    if (this.kept.has(handle.id)) return handle;
    if (handle.file) this.addFile(handle, handle.file);
    else {
      this.track(handle);
      noteHeld(this, handle.byteLength);
    }
    return handle;
  }

  adoptAll(list: Bytes[]): void {
    for (let at = 0; at < list.length; at++)
      if (isHandle(list[at])) list[at] = this.adopt(list[at] as Handle);
  }

  /** The handle's bytes are now in this file too, which it is to use. */
  addFile(handle: Handle, file: string): void {
    handle.file = file;
    this.track(handle).files.push(file);
    if (isInMemory(file)) this.inMemory += handle.byteLength;
    noteHeld(this, handle.byteLength, isInMemory(file) && this.room < handle.byteLength);
  }

  /** `callback` must not hold the handle. */
  whenDropped(handle: Handle, callback: () => void): void {
    (this.track(handle).whenDropped ??= []).push(callback);
  }

  /** A new, empty file for so many bytes, which the caller must add to a handle or remove. */
  newFile(byteLength: number): string {
    const fits = byteLength <= this.room && hasRoomInMemory(byteLength);
    return placeFile(this.folders, this.newId(), fits, (file) => writeParts(file, [], 0o600));
  }

  /** Gives the handle a file in this folder, which is one of ours. */
  async copyInto(folder: string, handle: Handle): Promise<void> {
    const file = path.join(folder, this.newId());
    try {
      if (handle.bytes) await fs.promises.writeFile(file, handle.bytes, { mode: 0o400 });
      else await fs.promises.link(handle.file!, file).catch(() => fs.promises.copyFile(handle.file!, file));
    } catch (error) {
      removeFile({ file });
      throw explainUnkept(this.folders, handle.byteLength, error);
    }
    handle.bytes = undefined;
    this.addFile(handle, file);
  }

  /** A handle on a file of a cache. It is linked where that can be done, and so outlasts its entry with no byte read. */
  borrow(stored: Handle): Handle {
    if (stored.bytes || this.find(stored.id) === stored) return stored;
    const id = this.newId();
    const isOwn = isInside(this.settings.dir, stored.file!);
    try {
      const file = placeFile(this.folders, id, false, (to) =>
        (isOwn ? linkOrCopy : fs.linkSync)(stored.file!, to),
      );
      return this.adopt({ ...stored, id, file });
    } catch {
      // Nothing that we do removes another folder's entries, and with a full disk there is no choice.
      fs.accessSync(stored.file!);
      return { ...stored, id };
    }
  }

  /** Removes what a writer that is gone left behind. */
  removeStrays(prefix: string): void {
    for (const { folders } of this.opened.values())
      removeFiles(folders, (id) => id.startsWith(prefix) && !this.kept.has(id));
  }

  after(): boolean {
    for (const [id, { handle }] of this.kept) if (!handle.deref()) this.drop(id);
    return this.kept.size > 0;
  }

  /** Removes every file. Futures that are still held keep their values, as memory. */
  close(): void {
    if (this.kept.size > 0) collect();
    for (const id of this.kept.keys()) {
      const handle = this.find(id);
      if (handle?.file) detach(handle);
    }
    this.kept.clear();
    this.removeFolders();
  }

  private track(handle: Handle): Tracked {
    return remember(this.kept, handle.id, () => {
      this.watcher.register(handle, handle.id);
      return { handle: new WeakRef(handle), byteLength: handle.byteLength, files: [] };
    });
  }

  /** Removes a handle's files at once. */
  drop(id: string): void {
    const kept = this.kept.get(id);
    if (!kept) return;
    this.kept.delete(id);
    for (const file of kept.files) {
      if (isInMemory(file)) this.inMemory -= kept.byteLength;
      if (!this.spares.take(file, kept.byteLength, Math.min(this.room, this.settings.memory / 2)))
        removeFile({ file });
    }
    kept.whenDropped?.forEach((callback) => callback());
  }

  private readonly removeFolders = (): void => {
    process.off("exit", this.removeFolders);
    for (const { folders, disarm } of this.opened.values()) {
      try {
        for (const folder of pathsOf(folders))
          if (fs.existsSync(folder)) fs.rmSync(folder, { recursive: true, force: true });
        disarm();
      } catch {
        // It is tried again when this process has ended.
      }
    }
    this.opened.clear();
  };
}
