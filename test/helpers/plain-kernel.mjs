import path from "node:path";

const TSLAB = path.resolve(import.meta.dirname, "../../node_modules/tslab/bin/tslab");

/** Starts a stock tslab kernel, which knows nothing of the library until a cell imports it. */
export const plainCommand = (...flags) => [process.execPath, TSLAB, "kernel", ...flags, "--config-path"];
