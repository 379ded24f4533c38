/** Node's own enumerable globals. The rest of what it and the language define is not enumerable. */
const NODE_GLOBALS = new Set([
  ...["global", "structuredClone", "atob", "btoa", "performance", "fetch", "crypto", "navigator"],
  ...["setImmediate", "setInterval", "setTimeout", "clearImmediate", "clearInterval", "clearTimeout"],
  ...["queueMicrotask", "localStorage", "sessionStorage"],
]);

/** Whether a name is on the global object because the user's code put it there. */
export function isUserGlobal(name: string): boolean {
  return Object.prototype.propertyIsEnumerable.call(globalThis, name) && !NODE_GLOBALS.has(name);
}

/** Globals that Node defines through getters and that are harmless to read. */
export const LAZY_GLOBALS = ["process", "Buffer", "performance", "crypto", "atob", "btoa", "structuredClone"];
