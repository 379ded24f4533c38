import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { privateFolder } from "../../../support/folders";
import { readJson } from "../../../support/json-file";
import { ownMark, type ProcessMark } from "../../../support/system/process-mark";

/** What is written down before a machine is asked for and until it is released, so that a crash leaves a trace. */
export interface MachineRecord extends ProcessMark {
  name: string;
  provider: string;
  /** The options that say where the machine is, such as its region. No secrets. */
  place: Record<string, string | undefined>;
  host: string;
  madeAt: number;
}

const FOLDER = "machines";

/** Returns the record's file. */
export function writeRecord(dir: string, about: Pick<MachineRecord, "name" | "provider" | "place">): string {
  const file = path.join(privateFolder(dir, FOLDER), `${about.name}.json`);
  const record: MachineRecord = { ...about, ...ownMark(), host: os.hostname(), madeAt: Date.now() };
  fs.writeFileSync(file, JSON.stringify(record));
  return file;
}

/** Nothing if its machine has been released, or if it was cut short before anything was asked for. */
export const readRecord = readJson<MachineRecord>;

/** Makes a record this kernel's, so that its machine is not taken for one that was left behind. */
export function claimRecord(file: string): void {
  const record = readRecord(file);
  if (record) fs.writeFileSync(file, JSON.stringify({ ...record, ...ownMark(), host: os.hostname() }));
}

export function readRecords(dir: string): (MachineRecord & { file: string })[] {
  const folder = path.join(dir, FOLDER);
  const names = fs.existsSync(folder) ? fs.readdirSync(folder) : [];
  return names.flatMap((name) => {
    const file = path.join(folder, name);
    const record = name.endsWith(".json") && readRecord(file);
    return record ? { ...record, file } : [];
  });
}
