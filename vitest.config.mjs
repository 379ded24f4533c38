import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

const SLOWEST = /\/(installing|lifecycle|endurance|faults|extension|notebooks|kills)\.test\.ts$/;

/** A fresh clone has no timings, and a slow file that began last would run on alone. */
class SlowestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => (SLOWEST.test(moduleId) ? 0 : 1);
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    include: [process.env.TSLAB_FLOW_BENCH ? "test/bench/*.bench.ts" : "test/**/*.test.ts"],
    setupFiles: ["test/helpers/setup.ts"],
    // The built library is tested as Node loads it, since workers load the same files.
    server: { deps: { external: [/\/dist\//] } },
    // These only end a test that hangs.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: Number(process.env.POLL_MS ?? 60_000), interval: 20 } },
    // Many tests mostly wait for a scheduler or a heartbeat, so two files leave two cores partly idle.
    maxWorkers: 3,
    sequence: { sequencer: SlowestFirst },
  },
});
