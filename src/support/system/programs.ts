import { accessSync, constants, statSync } from "node:fs";
import path from "node:path";
import { realEnvironment } from "../environment";

/** The full path of a program on PATH. */
export function findProgram(name: string, searchPath = realEnvironment().PATH ?? ""): string | undefined {
  const names = process.platform === "win32" ? [`${name}.exe`, `${name}.cmd`] : [name];
  const candidates = searchPath
    .split(path.delimiter)
    .flatMap((folder) => (folder ? names.map((each) => path.resolve(folder, each)) : []));
  return candidates.find((file) => {
    try {
      accessSync(file, constants.X_OK);
      return statSync(file).isFile();
    } catch {
      return false;
    }
  });
}
