import Module from "node:module";
import { jobContext } from "./context";

/** All of tslab's displays are written by the function that this module of it holds. Only a kernel sets it. */
const JUPYTER_FILE = /[\\/]dist[\\/]jupyter\.js$/;
const WRITER = "lastWriteDisplayData";

interface Content {
  data: object;
  transient?: { display_id?: string };
}

function writeForTask({ data, transient }: Content, isUpdate?: boolean): void {
  const json = JSON.stringify(data);
  jobContext.getStore()?.display?.({ json, id: transient?.display_id, isUpdate: isUpdate === true });
}

function route({ filename, exports }: Module): void {
  if (!JUPYTER_FILE.test(filename) || !Object.hasOwn(Object(exports), WRITER)) return;
  let writeForCell: unknown = exports[WRITER];
  Object.defineProperty(exports, WRITER, {
    get: () => (jobContext.getStore()?.display ? writeForTask : writeForCell),
    set: (writer) => (writeForCell = writer),
  });
}

/** Hands what a task displays to that task, through whichever copy of tslab and whenever that is loaded. */
export function routeDisplays(): void {
  for (const loaded of Object.values(require.cache)) if (loaded) route(loaded);
  const prototype = Module.prototype as Module & { load(...args: unknown[]): unknown };
  const { load } = prototype;
  prototype.load = function (...args) {
    const returned = load.apply(this, args);
    route(this);
    return returned;
  };
}
