// Runs Ray or Dask in a network namespace with only `lo`, since they open ports that take code from anyone.
// By hand: node data-peers.mjs WHO CASE. Prints { ms } as JSON.
import { execFileSync, spawnSync } from "node:child_process";
import path from "node:path";
import { ensurePythonPackages } from "../helpers/python.mjs";
import { ITEMS_IN_100_MB, ITEMS_IN_50_MB } from "./data-sizes.mjs";

const isolated = (...command) => ["-rn", "/bin/sh", "-c", 'ip link set lo up && exec "$@"', "sh", ...command];

export const canIsolate = () => spawnSync("unshare", isolated("true")).status === 0;

export const NO_NAMESPACE =
  "Ray and Dask are left out: no network namespace could be made. `unshare -rn ip link set lo up` must work.";

export function measurePeer(who, name) {
  const programs = ensurePythonPackages("data-peers", ["ray", "dask[distributed]", "numpy"]);
  const script = path.join(import.meta.dirname, "data_peers.py");
  const items = name === "pairs" ? ITEMS_IN_50_MB : ITEMS_IN_100_MB;
  const printed = execFileSync(
    "unshare",
    isolated(path.join(programs, "python"), script, who, name, String(items)),
    {
      encoding: "utf8",
      env: {
        ...process.env,
        // The packages are installed uncompiled, and would be compiled anew by every worker.
        PYTHONDONTWRITEBYTECODE: "",
        RAY_USAGE_STATS_ENABLED: "0",
        // Otherwise Ray swaps 127.0.0.1 for the machine's outward address.
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER: "0",
      },
    },
  );
  return JSON.parse(/\{"ms".*\}/.exec(printed)[0]);
}

if (process.argv[1] === import.meta.filename) {
  if (!canIsolate()) throw new Error(NO_NAMESPACE);
  console.log(JSON.stringify(measurePeer(...process.argv.slice(2))));
}
