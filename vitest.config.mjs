import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: [process.env.TSLAB_FLOW_BENCH ? "test/bench/*.bench.ts" : "test/**/*.test.ts"],
    setupFiles: ["test/support/setup.ts"],
    // The built library is tested as Node loads it, since workers load the same files.
    server: { deps: { external: [/\/dist\//] } },
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: Number(process.env.POLL_MS ?? 30_000), interval: 20 } },
    maxWorkers: 2,
  },
});
