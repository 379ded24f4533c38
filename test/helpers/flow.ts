import fs from "node:fs";
import path from "node:path";
import { cluster, configure, inline, processes, providers, shutdown, threads } from "tslab-flow";
import { afterEach, beforeEach, vi } from "vitest";
import { tempFolder } from "./folders";
import { lacks } from "./processes";

export const EXECUTORS = {
  threads: (workers = 2) => threads({ workers }),
  processes: (workers = 2) => processes({ workers }),
  inline: () => inline(),
};

/** Gives each test a folder of its own and fresh settings. `warnings` collects the library's. */
export function useFlow(makeExecutor = EXECUTORS.threads) {
  const context = { folder: "", warnings: [], at: (name) => path.join(context.folder, name) };
  beforeEach(() => {
    context.folder = tempFolder();
    context.warnings = [];
    const write = process.stderr.write.bind(process.stderr);
    vi.spyOn(process.stderr, "write").mockImplementation((text) => {
      return String(text).startsWith("tslab-flow warning") ? context.warnings.push(text) > 0 : write(text);
    });
    configure({ dir: context.at(".flow"), executors: { main: makeExecutor() } });
  });
  afterEach(async () => {
    await shutdown();
    vi.restoreAllMocks();
  });
  return context;
}

/** What a promise rejects with. */
export const rejection = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`Expected a failure, but got ${JSON.stringify(value)}`)),
    (error) => error,
  );

/** For apps: waits until a file exists. It holds a worker at a known point with no guess at timing. */
export async function gate(file) {
  while (!fs.existsSync(file)) await new Promise((resolve) => setTimeout(resolve, 5));
}

export const open = (file) => fs.writeFileSync(file, "");

/** A cluster on this machine, with a private Redis. */
export const localCluster = (options = {}) =>
  cluster({ provider: providers.local(), workersPerNode: 2, ...options });

/** Every kind of executor, by name, with two workers unless told otherwise. */
export const EVERYWHERE = {
  threads: (options) => threads({ workers: 2, ...options }),
  processes: (options) => processes({ workers: 2, ...options }),
  inline: (options) => inline({ ...options, workers: undefined }),
  ...(!lacks("redis-server") && {
    cluster: ({ workers = 2, ...options } = {}) => localCluster({ workersPerNode: workers, ...options }),
  }),
};

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));
