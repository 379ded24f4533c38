import path from "node:path";
import { expect, test } from "vitest";
import { project } from "../helpers/folders";
import { hasProc } from "../helpers/marked";
import { lacks, run } from "../helpers/processes";
import { sized } from "../helpers/thorough";

const FAULTS = sized(8, 250);

// An even seed has `keepAlive`.
test.skipIf(!hasProc || lacks("redis-server")).concurrent.each(sized([1, 2], [1, 2, 3, 4]))(
  `${FAULTS} faults from the seed %i leave no task unsettled, wrong, or run twice without cause`,
  async (seed) => {
    const program = path.join(import.meta.dirname, "random-faults.mjs");
    const { stdout, stderr } = await run(process.execPath, [program, seed, FAULTS], { cwd: project() });
    const { faults, problems } = JSON.parse(stdout || JSON.stringify({ faults: {}, problems: [stderr] }));
    expect([problems, Object.values(faults).reduce((a, b) => a + b, 0)]).toEqual([[], FAULTS]);
  },
  sized(240_000, 3_600_000),
);
