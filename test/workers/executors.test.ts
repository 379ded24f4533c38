import { EXECUTORS } from "../helpers/flow";
import { executorSuite } from "./suite";

for (const [name, makeExecutor] of Object.entries(EXECUTORS)) executorSuite(name, makeExecutor);
