import { createRequire } from "node:module";
import path from "node:path";
import { root } from "./common.mjs";
import { setUp } from "./setup.mjs";

process.env.PATH = setUp().PATH;
process.chdir(path.join(root, "notebooks"));
process.exitCode = await createRequire(import.meta.url)("../dist/cli/lab.js").lab(
  process.argv.slice(2),
  false,
);
