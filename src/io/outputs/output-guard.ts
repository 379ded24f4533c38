import fs from "node:fs";
import path from "node:path";
import { statOf } from "../../support/stat";
import { isAlive } from "../../support/system/processes";
import {
  FOLDER,
  hasher,
  list,
  type Listing,
  type OutputPart,
  type OutputRecord,
  readRecord,
  recordFile,
  writeOutputRecord,
} from "./output-record";

/** The record is touched this often, so that after a crash the attempt's files can be told from later ones. */
const BEAT_MS = 200;
const MOST_COPIED = 256e6;
/** A file that is written twice within this time may keep its stamp. */
const TICK_MS = 20;

export interface GuardRules {
  /** The attempt starts without what earlier tasks left. Otherwise only what failed attempts made is put aside. */
  startsClean: boolean;
  /** The attempt was begun by an earlier kernel, and has gone on since. */
  resumes?: boolean;
  /** Another attempt may follow, so what stays in place is copied first. */
  mayRetry: boolean;
  /** Its code speaks of moving or removing files. */
  mayMove: boolean;
  /** Its inputs, and what other tasks under way declare. */
  isSpared(file: string): boolean;
}

type Attempt = NonNullable<OutputRecord["attempt"]>;

function move(from: string, to: string): void {
  fs.mkdirSync(path.dirname(to), { recursive: true });
  fs.renameSync(from, to);
}

/**
 * Looks after one output for one attempt. What earlier tasks left there is put aside, and comes back if
 * the attempt fails. A file that no task wrote, or that has been edited since, stays where it is.
 */
export class OutputGuard {
  private readonly file: string;
  private parts: Map<string, OutputPart>;
  private attempt: Attempt;
  private readonly begunAt = Date.now();
  private beat?: NodeJS.Timeout;

  constructor(
    dir: string,
    readonly output: string,
    private readonly rules: GuardRules,
  ) {
    this.file = recordFile(dir, output);
    const { parts, attempt } = readRecord(this.file);
    this.parts = new Map(Object.entries(parts));
    this.attempt = attempt!;
    const heardAt = statOf(this.file)?.mtimeMs ?? 0;
    if (attempt && rules.resumes) {
      this.save((this.attempt = { ...attempt, pid: process.pid }));
      this.startBeat();
      return;
    }
    // Another kernel is at work on it.
    if (attempt && attempt.pid !== process.pid && isAlive(attempt.pid) && Date.now() - heardAt < 25 * BEAT_MS)
      this.parts.clear();
    else if (attempt) this.undo(heardAt + 1.5 * BEAT_MS);
    this.begin();
  }

  /** The state of an output that the attempt has not touched, if what is there is not known to be good. */
  untouched(): "spoiled" | "users" | undefined {
    const [before, now] = [new Map(this.attempt.before), list(this.output)];
    const files = [...now].filter(([, stamp]) => stamp !== FOLDER);
    const isAsBefore =
      now.size === before.size && [...now].every(([name, stamp]) => before.get(name) === stamp);
    const isTooRecent = ([, stamp]: [string, string]): boolean =>
      Number(stamp.split(" ")[1]) / 1e6 > this.begunAt - TICK_MS;
    if (!isAsBefore || files.length === 0 || fs.lstatSync(this.output).isSymbolicLink()) return undefined;
    if (files.some(([name]) => this.parts.get(name)?.state === "spoiled")) return "spoiled";
    return files.some(([name]) => !this.parts.has(name)) && !files.some(isTooRecent) ? "users" : undefined;
  }

  /** The attempt has succeeded. `isChilds` tells what the tasks that it called have written or reused. */
  commit(isChilds?: (file: string) => boolean): void {
    const { before, moved } = this.attempt;
    for (const name of moved) this.parts.delete(name);
    const [earlier, hash] = [new Map(before), hasher()];
    for (const [name, stamp] of list(this.output)) {
      const [part, file] = [this.parts.get(name), this.at(name)];
      if (earlier.get(name) === stamp) {
        const isOutdated =
          part?.isChilds &&
          this.rules.startsClean &&
          isChilds?.(file) === false &&
          !this.rules.isSpared(file);
        if (isOutdated) fs.rmSync(file, { force: true });
      } else if (
        (!earlier.has(name) || (part && !part.isUsers)) &&
        !this.rules.isSpared(file) &&
        !this.wasMovedIn(name, earlier)
      )
        this.parts.set(name, {
          stamp,
          hash: hash(file, stamp),
          state: "good",
          isChilds: isChilds?.(file) || undefined,
        });
      else this.parts.delete(name);
    }
    this.end();
  }

  /** The attempt has failed. Only files that were last written by `until` are taken for its own. */
  undo(until = Infinity): void {
    const { before, aside, moved, copied } = this.attempt;
    const earlier = new Map(before);
    const [good, copies] = [moved.filter((name) => this.parts.get(name)?.state === "good"), new Set(copied)];
    for (const name of moved) if (this.parts.get(name)?.state !== "good") this.parts.delete(name);
    for (const [name, stamp] of [...list(this.output)].reverse()) {
      const file = this.at(name);
      if (earlier.get(name) === stamp || this.rules.isSpared(file)) continue;
      if (this.wasMovedIn(name, earlier)) {
        this.parts.delete(name);
        continue;
      }
      if (Number(stamp.split(" ")[1]) / 1e6 > until) continue;
      if (earlier.has(name) && copies.has(name))
        fs.cpSync(path.join(aside, "copies", name), file, { preserveTimestamps: true });
      else if (earlier.has(name))
        this.parts.set(name, {
          stamp,
          state: "spoiled",
          isUsers: this.parts.get(name)?.isUsers ?? !this.parts.has(name),
        });
      else if (good.length > 0) this.discard(name, stamp);
      else this.parts.set(name, { stamp, state: "left" });
    }
    for (const name of good.toReversed()) {
      if (this.parts.get(name)?.stamp === FOLDER) fs.mkdirSync(this.at(name), { recursive: true });
      else if (
        !fs.existsSync(this.at(name)) &&
        fs.lstatSync(path.join(aside, "moved", name), { throwIfNoEntry: false })
      )
        move(path.join(aside, "moved", name), this.at(name));
    }
    this.end();
  }

  private at(name: string): string {
    return path.join(this.output, name);
  }

  /** A file that is older than the attempt was moved here, and may be the only copy. One from another file system keeps only its date. */
  private wasMovedIn(name: string, earlier: Listing): boolean {
    const { begunAt, mayMove } = this.attempt;
    const stats = fs.lstatSync(this.at(name), { throwIfNoEntry: false });
    if (!stats || stats.isDirectory()) return false;
    // What was there before may have been replaced by such a file.
    const isOlder = stats.birthtimeMs > 0 && stats.birthtimeMs < begunAt;
    return (
      (isOlder && (!earlier.has(name) || stats.mtimeMs < begunAt)) ||
      ((mayMove || stats.birthtimeMs === 0) && stats.mtimeMs < begunAt)
    );
  }

  private discard(name: string, stamp: string): void {
    if (stamp !== FOLDER) fs.rmSync(this.at(name), { force: true });
    else if (fs.readdirSync(this.at(name)).length === 0) fs.rmdirSync(this.at(name));
  }

  /** Forgets the parts that are no longer as a task left them. */
  private verify(listing: Listing): void {
    const hash = hasher();
    for (const [name, part] of this.parts) {
      const stamp = listing.get(name);
      const found = stamp && part.hash && hash(this.at(name), stamp);
      if (stamp && (found ? found === part.hash : stamp === part.stamp)) part.stamp = stamp;
      else this.parts.delete(name);
    }
  }

  private begin(): void {
    const { startsClean, mayRetry, mayMove, isSpared } = this.rules;
    const listing = list(this.output);
    this.verify(listing);
    const isInTheWay = (name: string): boolean => {
      const part = this.parts.get(name);
      return (
        part !== undefined &&
        !part.isUsers &&
        !isSpared(this.at(name)) &&
        (part.state === "left" || (startsClean && !part.isChilds))
      );
    };
    // Innermost first, so that a folder is empty by its turn.
    const moved = [...listing.keys()].filter(isInTheWay).reverse();
    // In a folder, a change to a file of the user's is more likely their own edit than the task's.
    const isUndoable = (name: string): boolean =>
      !isInTheWay(name) &&
      (name === "" || (this.parts.get(name)?.isUsers === undefined && this.parts.has(name)));
    let room = mayRetry ? MOST_COPIED : -1;
    const copied = [...listing]
      .filter(([name, stamp]) => stamp !== FOLDER && isUndoable(name) && (room -= parseInt(stamp)) >= 0)
      .map(([name]) => name);
    this.attempt = {
      begunAt: this.begunAt - TICK_MS,
      mayMove,
      pid: process.pid,
      before: [...listing].filter(([name]) => !isInTheWay(name)),
      aside: this.asideFolder(),
      moved,
      copied,
    };
    // Nothing is moved unless a crash could not lose it.
    if (!this.save(this.attempt))
      return void (this.attempt = { ...this.attempt, before: [...listing], moved: [], copied: [] });
    this.attempt.begunAt = statOf(this.file)!.mtimeMs;
    this.startBeat();
    for (const name of copied)
      fs.cpSync(this.at(name), path.join(this.attempt.aside, "copies", name), {
        preserveTimestamps: true,
        mode: fs.constants.COPYFILE_FICLONE,
      });
    for (const name of moved) {
      if (listing.get(name) === FOLDER) this.discard(name, FOLDER);
      else move(this.at(name), path.join(this.attempt.aside, "moved", name));
    }
  }

  private startBeat(): void {
    this.beat = setInterval(() => fs.utimes(this.file, new Date(), new Date(), () => {}), BEAT_MS).unref();
  }

  /** In the library's folder, unless that is on another file system, where a move would be a copy. */
  private asideFolder(): string {
    const own = `${this.file.slice(0, -".json".length)}-${process.pid}`;
    const deviceOf = (file: string): number => statOf(file)?.dev ?? deviceOf(path.dirname(file));
    return deviceOf(own) === deviceOf(path.dirname(this.output))
      ? own
      : path.join(path.dirname(this.output), `.tslab-flow-${path.basename(own)}`);
  }

  private save(attempt?: Attempt): boolean {
    return writeOutputRecord(this.file, { parts: Object.fromEntries(this.parts), attempt });
  }

  private end(): void {
    clearInterval(this.beat);
    this.save();
    fs.rmSync(this.attempt.aside, { recursive: true, force: true });
  }
}
