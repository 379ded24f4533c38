// Connects the parts, once, when the library is imported.
import { onEveryEngine } from "./apps/engine";
import { recordSettings } from "./apps/settings/record";
import { watchUncompiled } from "./apps/settings/scripts";
import { defineHook } from "./capture/settings/watched";
import { publishEvents } from "./display/events";
import { recorderOf } from "./history/recorder";
import { attachToHost } from "./kernel";
import { isInTslab } from "./kernel/tslab";
import { isOwnKernel, isWorker } from "./support/role";
import { printPromisesPlainly } from "./tasks/scope";
import { routeDisplays } from "./worker/tslab-display";
import { watchFileSystem } from "./worker/watch-files";

// A worker loads the library only for the functions and classes that apps use.
if (!isWorker()) {
  onEveryEngine(recorderOf);
  onEveryEngine(publishEvents);
  // A package may read its settings as it loads, long before a task in this thread uses it.
  watchFileSystem();
  defineHook();
  recordSettings();
  if (!isOwnKernel() && !isInTslab()) watchUncompiled(true);
  if (!isOwnKernel()) attachToHost();
  routeDisplays();
  printPromisesPlainly();
}
