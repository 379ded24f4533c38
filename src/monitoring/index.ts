// Follows runs: their history, forecasts, pictures and progress on a terminal.
export { drawView } from "./graphviz";
export { HistoryDatabase } from "./history/database";
export { runsOf } from "./history/ownership";
export { recorderOf } from "./history/recorder";
export { formatTime, reportHtml, RUN_COLUMNS, runRow } from "./history/report";
export { tasksIn } from "./history/rows";
export { describeSource, type RunSource, storedNameOf } from "./history/source";
export { endOf, holdsWorker, recordOf } from "./history/spans";
export { LinePrefixer } from "./line-prefixer";
export { alreadyShown, type Bundle, setScreen } from "./screen";
export { printUnseenFailures, useTerminal } from "./terminal";
