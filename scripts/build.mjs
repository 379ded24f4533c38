// Compiles the library and bundles the JupyterLab extension, both into dist.
import fs from "node:fs";
import path from "node:path";
import { generateDtsBundle } from "dts-bundle-generator";
import { hashOf, root, run, unlessDone } from "./common.mjs";

const dist = path.join(root, "dist");
const inModules = (file) => path.join(root, "node_modules", file);
const node = (script, args, options) => run(process.execPath, [inModules(script), ...args], options);
const tsc = (args, options) => node("typescript/bin/tsc", args, options);

/** Puts the public types, and those that they refer to, in one file, since a notebook's first cell has to read them all. */
function bundleDeclarations() {
  const entry = {
    filePath: path.join(dist, "index.d.ts"),
    output: { noBanner: true, exportReferencedTypes: false },
  };
  const [text] = generateDtsBundle([entry], { preferredConfigPath: path.join(root, "tsconfig.json") });
  const index = fs.readFileSync(entry.filePath, "utf8");
  for (const name of fs.readdirSync(dist, { recursive: true }))
    if (name.endsWith(".d.ts")) fs.rmSync(path.join(dist, name));
  // Without `export {}` it exports them all. tslab's own compiler refuses a value whose types it cannot name.
  fs.writeFileSync(path.join(dist, "types.d.ts"), text.replace(/^export \{\};$/m, ""));
  fs.writeFileSync(entry.filePath, index.replace(/"\.\/[^"]*"/g, '"./types"'));
}

/** TypeScript re-exports each name through a getter, which costs small tasks a tenth of their time. None is ever assigned. */
function flattenIndexes() {
  const getter =
    /^Object\.defineProperty\(exports, "(\w+)", \{ enumerable: true, get: function \(\) \{ return (.*); \} \}\);/gm;
  for (const name of fs.readdirSync(dist, { recursive: true })) {
    if (!name.endsWith(`${path.sep}index.js`)) continue;
    const file = path.join(dist, name);
    fs.writeFileSync(file, fs.readFileSync(file, "utf8").replace(getter, "exports.$1 = $2;"));
  }
}

const inputs = hashOf("src", "labextension", "style", "tsconfig.json", "package.json", "scripts/build.mjs");
unlessDone("dist/.built", inputs, () => {
  console.error("Compiling tslab-flow.");
  for (const folder of ["dist", "labextension/lib"])
    fs.rmSync(path.join(root, folder), { recursive: true, force: true });
  tsc([]);
  const python = path.join("workers", "python");
  fs.cpSync(path.join(root, "src", python), path.join(dist, python), {
    recursive: true,
    filter: (file) => !file.endsWith(".ts"),
  });
  bundleDeclarations();
  flattenIndexes();
  fs.chmodSync(path.join(root, "dist/cli/main.js"), 0o755);

  console.error("Building its JupyterLab extension.");
  tsc(["-p", "labextension"]);
  const core = inModules("@jupyterlab/core-meta/core.package.json");
  node("@jupyter/builder/lib/build-labextension.js", ["--core-package-file", core, "labextension"], {
    stdio: ["ignore", "ignore", "inherit"],
  });
});
