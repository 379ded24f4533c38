// Connects the parts, once, when the library is imported.
import { recordHistory } from "./history/recorder";
import { attachToHost } from "./kernel";
import { newFailures, progressReports, shutdowns } from "./runtime/events";
import { poolRemarks } from "./runtime/executors";
import { closeLedger, noteFailure, noteProgress } from "./runtime/ledger";
import { hear } from "./runtime/remarks";
import { currentScope } from "./runtime/scope";
import { isWorker } from "./worker/context";

// A worker loads the library only for the functions and classes that apps use.
if (!isWorker()) {
  poolRemarks.subscribe(hear);
  progressReports.subscribe(noteProgress);
  newFailures.subscribe(noteFailure);
  recordHistory();
  attachToHost();
  shutdowns.subscribe(() => closeLedger(currentScope().owner));
}
