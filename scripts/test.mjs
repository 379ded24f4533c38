// Arguments go to Vitest. With --quick, only QUICK runs. With NODE_VERSION set, such as to 24, the tests run on that Node.
import fs from "node:fs";
import path from "node:path";
import { root, run } from "./common.mjs";
import { setUp } from "./setup.mjs";

/** The core, from a call to its cached result. None needs Redis, a scheduler or a browser. */
const QUICK = [
  ...[
    "engine/",
    "support/",
    "workers/ready-queue",
    "monitoring/makespan",
    "capture/capture",
    "io/shell",
    "io/stdin",
  ],
  ...["views/views", "views/folding", "views/call-text", "io/download", "io/outputs"],
  ...["codec/codec", "codec/bulk", "codec/identity", "codec/blobs/order", "cache/copies", "cache/reads"],
  ...["api/apps", "api/engine", "api/scripts", "workers/batching"],
  ...["cluster/providers/fleet", "cluster/providers/launchers", "cli/notebook-file", "package/api"],
].map((name) => `test/${name}`);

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
const args = process.argv.slice(2).flatMap((arg) => (arg === "--quick" ? QUICK : arg));
run(node, ["node_modules/vitest/vitest.mjs", "run", ...args], { env });
