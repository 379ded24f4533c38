// Arguments go to Vitest. With NODE_VERSION set, such as to 24, the tests run on that Node.
import fs from "node:fs";
import path from "node:path";
import { root, run } from "./common.mjs";
import { setUp } from "./setup.mjs";

function nodeOfVersion(version) {
  const name = `node-${process.platform === "darwin" && process.arch === "arm64" ? "bin-darwin" : process.platform}-${process.arch}`;
  const prefix = path.join(root, ".venv", "tools", `node-${version}`);
  const program = path.join(prefix, "node_modules", name, "bin", "node");
  if (!fs.existsSync(program))
    run("npm", ["install", "--prefix", prefix, "--no-save", "--silent", `${name}@${version}`]);
  return program;
}

const env = setUp();
const node = process.env.NODE_VERSION ? nodeOfVersion(process.env.NODE_VERSION) : process.execPath;
env.PATH = path.dirname(node) + path.delimiter + env.PATH;
run(node, ["node_modules/vitest/vitest.mjs", "run", ...process.argv.slice(2)], { env });
