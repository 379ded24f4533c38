// New pages of shared memory cost three times what writing them does. So a file whose value has gone is offered to the next.
import fs from "node:fs";
import path from "node:path";
import { mapPrivate, tryLock, unmap } from "../../support/system/libc";
import { lengthOf } from "./bytes";
import { isInMemory } from "./folders";
import { isUnmapped } from "./mappings";

const SMALLEST_SPARE = 4e6;
const OFFER_MS = 1000;
const FOLDER = "spare";

function withFile<T>(file: string, flags: string, use: (fd: number) => T): T {
  const fd = fs.openSync(file, flags);
  try {
    return use(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** Whether a mapping keeps its file locked, as on Linux. Where it does not, nobody can tell that a file is free. */
function mappingsKeepLocks(folder: string): boolean {
  const file = path.join(folder, "trial");
  fs.writeFileSync(file, "?");
  const mapped = withFile(file, "r", (fd) => (tryLock(fd, "shared") ? mapPrivate(fd, 1) : undefined));
  const isKept = mapped !== undefined && !withFile(file, "r", isUnmapped);
  if (mapped) unmap(mapped.address, 1);
  fs.rmSync(file);
  return isKept;
}

/** The files that a store has on offer, each for a moment. */
export class SpareFiles {
  private offered: { file: string; byteLength: number }[] = [];
  private isSafe?: boolean;

  /** Returns false if the file is not wanted, or all together would be more than `most` bytes. */
  take(file: string, byteLength: number, most: number): boolean {
    if (byteLength < SMALLEST_SPARE || !isInMemory(file) || this.isSafe === false) return false;
    this.offered = this.offered.filter((each) => fs.existsSync(each.file));
    if (lengthOf(this.offered) + byteLength > most) return false;
    const folder = path.join(path.dirname(file), FOLDER);
    const spare = path.join(folder, `${byteLength}-${path.basename(file)}`);
    try {
      if (!fs.existsSync(folder)) fs.mkdirSync(folder);
      if (!(this.isSafe ??= mappingsKeepLocks(folder)) || fs.statSync(file).nlink > 1) return false;
      fs.chmodSync(file, 0o600);
      fs.renameSync(file, spare);
    } catch {
      return false;
    }
    this.offered.push({ file: spare, byteLength });
    setTimeout(() => fs.unlink(spare, () => {}), OFFER_MS).unref();
    return true;
  }
}

/** Gives this name to a spare file that nobody has mapped, if there is one. None is longer than `byteLength`: cutting a file short is not safe. */
export function claimSpare(file: string, byteLength: number): boolean {
  const folder = path.join(path.dirname(file), FOLDER);
  if (byteLength < SMALLEST_SPARE || !fs.existsSync(folder)) return false;
  const isClaimed = (name: string): boolean => {
    const spare = path.join(folder, name);
    try {
      return (
        parseInt(name) <= byteLength && withFile(spare, "r", isUnmapped) && (fs.renameSync(spare, file), true)
      );
    } catch {
      // Another writer was quicker.
      return false;
    }
  };
  return fs.readdirSync(folder).some(isClaimed);
}
