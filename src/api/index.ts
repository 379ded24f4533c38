// What users call, as the rest of the library needs it. `src/index.ts` says which of it is public.
export { appFrom } from "./app";
export { cache } from "./cache";
export { noteDefinition } from "./definitions";
export { configure, currentEngine, onEveryEngine, shutdown } from "./engine";
export { type Forecast, Forecaster } from "./forecast";
export { futureOf, specOf } from "./future";
export { recompute, rerun, retriesOf } from "./rerun";
export { partsOfResource, remakeResource } from "./resource";
export { failedTasks, replay } from "./retry";
export { importForEffect, notePackageOf, timesCounted, whileLoading } from "./settings/record";
export { settleEarlierCells, watchUncompiled } from "./settings/scripts";
export { useCellDisplay } from "./show";
export { Workflow } from "./workflow";
