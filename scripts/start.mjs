import { createRequire } from "node:module";
import path from "node:path";
import { root } from "./common.mjs";
import { setUp } from "./setup.mjs";

console.error(
  "Setting up what is missing: packages, the build, JupyterLab. The first time takes a few minutes.",
);
process.env.PATH = setUp().PATH;
console.error("Starting JupyterLab with the tutorials. Ctrl+C ends it.");
process.chdir(path.join(root, "notebooks"));
process.exitCode = await createRequire(import.meta.url)("../dist/cli/setup/lab.js").lab(
  process.argv.slice(2),
  false,
);
