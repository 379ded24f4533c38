import { cluster, configure, providers, shutdown, waitAll } from "tslab-flow";
import { afterAll, beforeEach, describe } from "vitest";
import { executorSuite } from "../workers/suite";
import { tempFolder } from "../helpers/folders";
import { lacks } from "../helpers/processes";

/** Unlike `useFlow`, it keeps the executor from test to test: configuring an equal one restarts nothing. */
function useOneCluster(makeExecutor) {
  const context = { folder: "", at: (name) => `${context.folder}/${name}` };
  beforeEach(async () => {
    await waitAll();
    context.folder = tempFolder();
    configure({ dir: context.at(".flow"), executors: { main: makeExecutor() } });
  });
  afterAll(shutdown);
  return context;
}

describe.skipIf(lacks("redis-server"))("with a real Redis", () => {
  executorSuite(
    "cluster",
    (workers = 2) => cluster({ provider: providers.local(), workersPerNode: workers }),
    useOneCluster,
  );
});
