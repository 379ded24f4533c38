import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

// Without `import.meta.dirname`, so that an old Node gets as far as being told that it is.
export const root = path.resolve(fileURLToPath(import.meta.url), "../..");

/** Runs a program in the checkout, and ends this script if it fails. Returns its output, if that is piped. */
export function run(program, args, options = {}) {
  const { status, error, stdout } = spawnSync(program, args, { cwd: root, stdio: "inherit", ...options });
  if (error) console.error(error.message);
  if (status !== 0) process.exit(status ?? 1);
  return stdout;
}

/** A hash of files and folders of the checkout. */
export function hashOf(...names) {
  const hash = createHash("sha256");
  const add = (file) => {
    if (!fs.statSync(file).isDirectory())
      return hash.update(path.relative(root, file)).update(fs.readFileSync(file));
    for (const name of fs.readdirSync(file).sort()) if (name !== "lib") add(path.join(file, name));
  };
  for (const name of names) add(path.join(root, name));
  return hash.digest("hex");
}

/** Does a step unless its stamp file says that it was done for these inputs. */
export function unlessDone(stampName, inputs, step) {
  const stamp = path.join(root, stampName);
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, "utf8") === inputs) return;
  step();
  fs.writeFileSync(stamp, inputs);
}
