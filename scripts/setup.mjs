// All that a fresh clone needs. Each step is skipped when it has been done.
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { hashOf, root, run, unlessDone } from "./common.mjs";

/** Returns the environment in which JupyterLab is on PATH. */
export function setUp() {
  unlessDone("node_modules/.installed", hashOf("package-lock.json"), () => {
    run("npm", ["ci", "--include=dev", "--ignore-scripts"], { shell: process.platform === "win32" });
  });
  run(process.execPath, ["scripts/build.mjs"]);
  // tslab finds a package only under node_modules, even this one.
  const link = path.join(root, "node_modules", "tslab-flow");
  if (!fs.existsSync(link)) fs.symlinkSync("..", link, "junction");

  const { ensureEnvironment } = createRequire(import.meta.url)("../dist/cli/python.js");
  try {
    return {
      ...process.env,
      // Python's tools are installed uncompiled, and would be compiled anew at each of their many starts.
      PYTHONDONTWRITEBYTECODE: "",
      PATH: ensureEnvironment(path.join(root, ".venv")) + path.delimiter + process.env.PATH,
    };
  } catch (error) {
    console.error(error.message);
    return process.exit(1);
  }
}
