import { run } from "./common.mjs";
import { setUp } from "./setup.mjs";

run(process.execPath, ["node_modules/vitest/vitest.mjs", "run", ...process.argv.slice(2)], { env: setUp() });
