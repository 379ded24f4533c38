// The secret under which a store hashes the values of environment variables. It lies beside the database.
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { privateFolder } from "../../support/folders";

const fileIn = (dir: string): string => path.join(dir, "cache", "variables.key");

export function readVariableKey(dir: string): string | undefined {
  try {
    return fs.readFileSync(fileIn(dir), "utf8") || undefined;
  } catch {
    return undefined;
  }
}

/** One that cannot be written serves until the kernel ends. */
export function makeVariableKey(dir: string | undefined): string {
  const key = randomBytes(32).toString("hex");
  try {
    if (dir) fs.writeFileSync(fileIn((privateFolder(dir, "cache"), dir)), key, { flag: "wx", mode: 0o600 });
    return key;
  } catch {
    return readVariableKey(dir!) ?? key;
  }
}
