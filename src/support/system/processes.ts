import { readFileSync } from "node:fs";
import { errorCode } from "../text";

export function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === "EPERM";
  }
}

export function readProc(file: string): string {
  try {
    return readFileSync(`/proc/${file}`, "utf8");
  } catch {
    return "";
  }
}

/** The fields of a process or a thread, from its state on. */
export function procStatOf(place: number | string): string[] | undefined {
  const text = readProc(`${place}/stat`);
  return text ? text.replace(/^.*\) /s, "").split(" ") : undefined;
}
