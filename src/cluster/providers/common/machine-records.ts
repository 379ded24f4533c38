import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { privateFolder } from "../../../support/folders";

/** What is written down before a machine is asked for and until it is released, so that a crash leaves a trace. */
export interface MachineRecord {
  name: string;
  provider: string;
  /** The options that say where the machine is, such as its region. No secrets. */
  place: Record<string, string | undefined>;
  host: string;
  pid: number;
  madeAt: number;
}

const FOLDER = "machines";

/** Returns the record's file. */
export function writeRecord(dir: string, about: Pick<MachineRecord, "name" | "provider" | "place">): string {
  const file = path.join(privateFolder(dir, FOLDER), `${about.name}.json`);
  const record: MachineRecord = { ...about, host: os.hostname(), pid: process.pid, madeAt: Date.now() };
  fs.writeFileSync(file, JSON.stringify(record));
  return file;
}

/** Makes a record this kernel's, so that its machine is not taken for one that was left behind. */
export function claimRecord(file: string): void {
  try {
    const record = JSON.parse(fs.readFileSync(file, "utf8")) as MachineRecord;
    fs.writeFileSync(file, JSON.stringify({ ...record, host: os.hostname(), pid: process.pid }));
  } catch {
    // Its machine has been released meanwhile.
  }
}

export function readRecords(dir: string): (MachineRecord & { file: string })[] {
  const folder = path.join(dir, FOLDER);
  const names = fs.existsSync(folder) ? fs.readdirSync(folder) : [];
  return names
    .filter((name) => name.endsWith(".json"))
    .flatMap((name) => {
      const file = path.join(folder, name);
      try {
        return [{ ...(JSON.parse(fs.readFileSync(file, "utf8")) as MachineRecord), file }];
      } catch {
        // Released just now, or cut short before anything was asked for.
        return [];
      }
    });
}
