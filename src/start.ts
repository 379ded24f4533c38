// Connects the parts, once, when the library is imported.
import { currentEngine, onEveryEngine } from "./api/engine";
import { recordSettings } from "./api/settings/record";
import { watchUncompiled } from "./api/settings/scripts";
import { defineHook } from "./capture/settings/watched";
import { printPromisesPlainly } from "./engine/tasks/scope";
import { publishEvents } from "./monitoring/events";
import { recorderOf } from "./monitoring/history/recorder";
import { attachToHost } from "./notebook/kernel/attach";
import { isInTslab } from "./notebook/kernel/tslab";
import { isOwnKernel, isWorker } from "./support/role";
import { watchReads } from "./workers/reads/watch-files";
import { routeDisplays } from "./workers/worker/tslab-display";

// A worker loads the library only for the functions and classes that apps use.
if (!isWorker()) {
  onEveryEngine(recorderOf);
  onEveryEngine(publishEvents);
  // A package may read its settings as it loads, long before a task in this thread uses it.
  watchReads(currentEngine().reads);
  defineHook();
  recordSettings();
  if (!isOwnKernel() && !isInTslab()) watchUncompiled(true);
  if (!isOwnKernel()) attachToHost();
  routeDisplays();
  printPromisesPlainly();
}
