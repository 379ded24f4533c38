import fs from "node:fs";
import os from "node:os";
import path from "node:path";

export const ROOT = path.resolve(import.meta.dirname, "../..");

const made = [];

export function tempFolder(prefix = "flow-test-") {
  made.push(fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), prefix))));
  return made.at(-1);
}

export function removeFolders() {
  for (const folder of made.splice(0)) fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), content);
  }
  return folder;
}

/** A folder from which notebooks and scripts can import the library, and these packages. */
export function project(files = {}, packages = []) {
  const folder = writeFiles(tempFolder(), files);
  fs.mkdirSync(path.join(folder, "node_modules/@types"), { recursive: true });
  fs.symlinkSync(ROOT, path.join(folder, "node_modules/tslab-flow"));
  fs.symlinkSync(path.join(ROOT, "node_modules/@types/node"), path.join(folder, "node_modules/@types/node"));
  for (const name of packages) {
    fs.mkdirSync(path.dirname(path.join(folder, "node_modules", name)), { recursive: true });
    fs.symlinkSync(path.join(ROOT, "node_modules", name), path.join(folder, "node_modules", name));
  }
  return folder;
}

/** A copy such as a colleague would have: the same files, with new times. */
export function copyOf(folder) {
  const copy = tempFolder();
  fs.cpSync(folder, copy, { recursive: true, verbatimSymlinks: true });
  return copy;
}

export const linesOf = (file) =>
  fs.existsSync(file) ? fs.readFileSync(file, "utf8").split("\n").filter(Boolean) : [];

/** The files of large values that a process has: in memory, and under a folder. */
export function filesOfValues(pid, folder, dir = ".tslab-flow") {
  const filesIn = (parent) => fs.readdirSync(parent).map((name) => path.join(parent, name));
  try {
    return ["/dev/shm", path.join(folder, dir, "values")]
      .filter((parent) => fs.existsSync(parent))
      .flatMap(filesIn)
      .filter((each) => new RegExp(`tslab-flow-values-\\w+-${pid}-`).test(each))
      .flatMap(filesIn)
      .flatMap((each) => (each.endsWith("/spare") ? filesIn(each) : each));
  } catch (error) {
    // A folder went while it was being listed.
    if (error.code === "ENOENT") return filesOfValues(pid, folder, dir);
    throw error;
  }
}
