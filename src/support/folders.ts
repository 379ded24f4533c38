import { chmodSync, existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import path from "node:path";

function claim(dir: string): void {
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  // A folder that already holds something is the user's: its mode and its place in git are theirs.
  if (readdirSync(dir).length > 0) return;
  chmodSync(dir, 0o700);
  writeFileSync(path.join(dir, ".gitignore"), "*\n");
}

/** Makes a folder under the library's own, private to the user and ignored by git. */
export function privateFolder(dir: string, name: string): string {
  const folder = path.join(dir, name);
  if (!existsSync(folder)) [dir, folder].forEach(claim);
  return folder;
}
