// Loading this keeps SIGUSR1 from opening Node's debugger, through which every user of the machine could run code.
// Schedulers send that signal, as Grid Engine does before it suspends a job.
import inspector from "node:inspector";

process.on("SIGUSR1", () => {});

// The signal may have come while Node was starting.
const isWanted = /--inspect/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
if (inspector.url() !== undefined && !isWanted) inspector.close();
