// What an interpreter has read. Its modules may keep any of that, so it counts for the later tasks too.
import fs from "node:fs";
import {
  type Aspect,
  looksLikePath,
  MISSING,
  namedBy,
  NAMES,
  observe,
  OF_THE_START,
  type Reading,
} from "../../io";
import type { EnvVars } from "../../support/env-vars";
import type { FileLog } from "../reads/file-log";
import { RetainedReads } from "../reads/retained";
import { wordIn } from "../reads/task-reads";

/** As reads.py reports it. A stamp is a file's size and time when it was opened. */
export interface Seen {
  files: [path: string, look: Aspect, stamp: string | null][];
  written: string[];
  /** `*` is the list of their names. */
  variables: string[];
  commands: (string | string[])[];
  /** Texts in the user's modules. */
  names: string[];
}

function stampOf(file: string): string {
  try {
    const { size, mtimeNs } = fs.statSync(file, { bigint: true });
    return `${size} ${mtimeNs}`;
  } catch {
    return "missing";
  }
}

function readingOf([path, wanted, stamp]: Seen["files"][number]): Reading {
  const found = observe(path, wanted);
  const look = found === MISSING || (found === "folder" && wanted !== "listing") ? "presence" : wanted;
  return { path, look, found: stamp !== null && stamp !== stampOf(path) ? "changed" : found };
}

export class PythonReads {
  private readonly retained = new RetainedReads();
  private readonly names = new Set<string>();
  private checked: { batch?: number; readings: Set<Reading> } = { readings: new Set() };

  /** Calls that came together need only one look at each file. */
  isStale(words: string[], batch: number | undefined): boolean {
    if (batch === undefined || batch !== this.checked.batch) this.checked = { batch, readings: new Set() };
    const { readings } = this.checked;
    const hasChanged = (each: Reading): boolean =>
      !readings.has(each) && (readings.add(each), observe(each.path, each.look) !== each.found);
    return this.retained.filesFor(words).some(hasChanged);
  }

  /** Takes in what one call has used, and tells its log of all that it depends on. */
  note(seen: Seen | null, words: string[], log: FileLog | undefined, cwd: string, env: EnvVars): void {
    if (!seen && !log) return;
    const own = new Set(seen?.written);
    for (const name of seen?.variables ?? [])
      if (!OF_THE_START.test(name)) this.retained.variables.set(name === "*" ? NAMES : name, undefined);
    for (const name of seen?.names.filter(looksLikePath) ?? []) this.names.add(name);
    const readings = seen?.files.filter(([path]) => !own.has(path)).map(readingOf) ?? [];
    for (const reading of readings)
      this.retained.add(
        reading,
        /\.py$|RECORD$/.test(reading.path) ? undefined : wordIn(reading.path, words),
      );
    // Native code reads out of sight, so a file that the code names is taken to be read.
    for (const named of seen ? namedBy([...this.names], cwd) : [])
      if (named.look === "content" && !own.has(named.path))
        this.retained.add(readingOf([named.path, "content", null]), undefined);
    for (const each of own.size > 0 ? this.retained.filesFor(words) : [])
      if (own.has(each.path)) each.isForgotten = true;
    if (!log) return;
    log.include([...this.retained.filesFor(words), ...readings]);
    log.noteNames([...this.names, ...words.filter(looksLikePath)], cwd);
    for (const file of own) log.noteWritten(file);
    for (const command of seen?.commands ?? []) log.noteCommand(command, cwd, env);
    for (const name of this.retained.variables.keys()) log.variables.add(name);
  }
}
