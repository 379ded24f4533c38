// Compiles the library and bundles the JupyterLab extension, both into dist.
import fs from "node:fs";
import path from "node:path";
import { hashOf, root, run, unlessDone } from "./common.mjs";

const inModules = (file) => path.join(root, "node_modules", file);
const node = (script, args, options) => run(process.execPath, [inModules(script), ...args], options);
const tsc = (args, options) => node("typescript/bin/tsc", args, options);

/** Only the package's entry can be imported, so declarations that it does not reach serve no one. */
function dropPrivateDeclarations() {
  const dist = path.join(root, "dist");
  const listed = tsc(
    ["--listFilesOnly", "--ignoreConfig", "--module", "node20", "--types", "node", "dist/index.d.ts"],
    {
      stdio: ["ignore", "pipe", "inherit"],
      encoding: "utf8",
    },
  );
  const reached = new Set(listed.split(/\r?\n/).map((file) => path.resolve(root, file)));
  for (const name of fs.readdirSync(dist, { recursive: true }))
    if (name.endsWith(".d.ts") && !reached.has(path.join(dist, name))) fs.rmSync(path.join(dist, name));
}

const inputs = hashOf("src", "labextension", "style", "tsconfig.json", "package.json", "scripts/build.mjs");
unlessDone("dist/.built", inputs, () => {
  console.error("Compiling tslab-flow.");
  for (const folder of ["dist", "labextension/lib"])
    fs.rmSync(path.join(root, folder), { recursive: true, force: true });
  tsc([]);
  dropPrivateDeclarations();
  fs.chmodSync(path.join(root, "dist/cli/main.js"), 0o755);

  console.error("Building its JupyterLab extension.");
  tsc(["-p", "labextension"]);
  const core = inModules("@jupyterlab/core-meta/core.package.json");
  node("@jupyter/builder/lib/build-labextension.js", ["--core-package-file", core, "labextension"], {
    stdio: ["ignore", "ignore", "inherit"],
  });
});
