// All that a fresh clone needs. Each step is skipped when it has been done.
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { hashOf, root, run, unlessDone } from "./common.mjs";

function checkNode() {
  const oldest = JSON.parse(fs.readFileSync(path.join(root, "package.json"))).engines.node.replace(">=", "");
  if (process.versions.node.localeCompare(oldest, "en", { numeric: true }) >= 0) return;
  console.error(
    `tslab-flow needs Node ${oldest} or newer, and this is ${process.version}. Install a newer one.`,
  );
  process.exit(1);
}

/** Returns the environment in which JupyterLab is on PATH. */
export function setUp() {
  checkNode();
  unlessDone("node_modules/.installed", hashOf("package-lock.json"), () => {
    console.error("Installing the npm packages in node_modules, with those for building and testing.");
    run("npm", ["ci", "--include=dev", "--ignore-scripts"], { shell: process.platform === "win32" });
  });
  run(process.execPath, ["scripts/build.mjs"]);
  // tslab finds a package only under node_modules, even this one.
  const link = path.join(root, "node_modules", "tslab-flow");
  if (!fs.existsSync(link)) fs.symlinkSync("..", link, "junction");

  const { ensureEnvironment } = createRequire(import.meta.url)("../dist/cli/setup/python.js");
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
