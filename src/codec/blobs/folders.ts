import { randomBytes } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { privateFolder } from "../../support/folders";
import { sha256 } from "../../support/hash";
import { processSpace } from "../../support/system/process-mark";
import { isAlive } from "../../support/system/processes";

const SHARED_MEMORY = "/dev/shm";
const STEM = "tslab-flow-values";

/** Where one engine's or pilot's large values are kept: in a folder of this name, under each of a few places. */
export interface Folders {
  name: string;
  /** The library's folder. */
  dir: string;
  /** Another machine makes them and removes them, so one that is gone must stay gone. */
  areForeign?: boolean;
}

/** `spare` takes the place of a library's folder that may not be written to. */
export type Tier = "memory" | "disk" | "spare";
const TIERS: Tier[] = ["memory", "disk", "spare"];

export function folderOf({ name, dir }: Folders, tier: Tier): string {
  return path.join(
    tier === "memory" ? SHARED_MEMORY : tier === "disk" ? path.join(dir, "values") : os.tmpdir(),
    name,
  );
}

export const pathsOf = (folders: Folders): string[] => TIERS.map((tier) => folderOf(folders, tier));

export const isInMemory = (file: string): boolean => file.startsWith(`${SHARED_MEMORY}/${STEM}`);

export function hasRoomInMemory(bytes: number): boolean {
  const { bavail = 0, bsize = 0 } = fs.existsSync(SHARED_MEMORY) ? fs.statfsSync(SHARED_MEMORY) : {};
  // Others are being written too.
  return bavail * bsize > 4 * bytes;
}

export function makeFolder(folders: Folders, tier: Tier): string {
  const folder = folderOf(folders, tier);
  if (!folders.areForeign && !fs.existsSync(folder)) {
    if (tier === "disk") privateFolder(folders.dir, "values");
    else fs.accessSync(path.dirname(folder));
    fs.mkdirSync(folder, { mode: 0o700, recursive: true });
  }
  // In a folder that anybody may write to, somebody else could have made it first.
  if (tier !== "disk" && process.getuid && fs.lstatSync(folder).uid !== process.getuid())
    throw Object.assign(new Error(`${folder} belongs to another user`), { code: "EACCES" });
  return folder;
}

const machineStem = (): string => `${STEM}-${sha256(processSpace().replace(" ", "")).slice(0, 8)}-`;

/** Begins the name of what is to go with this process. */
export const ownStem = (): string => `${machineStem()}${process.pid}-`;

export function isAbandoned(name: string): boolean {
  const stem = name.startsWith(STEM) && machineStem();
  return stem && name.startsWith(stem) ? !isAlive(parseInt(name.slice(stem.length))) : false;
}

export const newFolderName = (): string => ownStem() + randomBytes(6).toString("hex");

/** Removes the folders of processes that went with no chance to, as in a power cut. */
export async function removeAbandoned(folders: Folders): Promise<void> {
  for (const parent of pathsOf(folders).map(path.dirname)) {
    for (const name of await fs.promises.readdir(parent).catch(() => []))
      if (isAbandoned(name))
        await fs.promises.rm(path.join(parent, name), { recursive: true, force: true }).catch(() => {});
  }
}
