// Compiles the library and bundles the JupyterLab extension, both into dist.
import fs from "node:fs";
import path from "node:path";
import { hashOf, root, run, unlessDone } from "./common.mjs";

const inModules = (file) => path.join(root, "node_modules", file);
const node = (script, ...args) => run(process.execPath, [inModules(script), ...args]);

unlessDone("dist/.built", hashOf("src", "labextension", "style", "tsconfig.json", "package.json"), () => {
  console.error("Building tslab-flow");
  for (const folder of ["dist", "labextension/lib"])
    fs.rmSync(path.join(root, folder), { recursive: true, force: true });
  node("typescript/bin/tsc");
  fs.chmodSync(path.join(root, "dist/cli/main.js"), 0o755);
  node("typescript/bin/tsc", "-p", "labextension");
  const core = inModules("@jupyterlab/core-meta/core.package.json");
  run(
    process.execPath,
    [inModules("@jupyter/builder/lib/build-labextension.js"), "--core-package-file", core, "labextension"],
    {
      stdio: ["ignore", "ignore", "inherit"],
    },
  );
});
