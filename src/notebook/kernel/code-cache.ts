// TypeScript is 9 MB of JavaScript. With V8's bytecode for it, a kernel is ready a quarter sooner.
import fs from "node:fs";
import Module, { createRequire } from "node:module";
import path from "node:path";
import vm from "node:vm";
import { sha256 } from "../../support/hash";
import { LIBRARY_DIR } from "../../support/paths";

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    // There is none yet, or the library's folder is read-only.
    return undefined;
  }
}

/** Puts TypeScript where `require` finds it. Returns what, if no bytecode was kept, keeps that of all that has run by the end of `exercise`. */
export function preloadTypeScript(): (exercise: () => void) => void {
  const filename = require.resolve("typescript");
  const { size, mtimeMs } = fs.statSync(filename);
  // Beside the library's code, since whoever can write it can run code.
  const kept = path.join(
    LIBRARY_DIR,
    ".bytecode",
    sha256([process.version, process.arch, process.execArgv, size, mtimeMs].join()),
  );
  // Its code is ASCII, which is read far sooner so.
  const text = Module.wrap(fs.readFileSync(filename, "latin1"));
  const script = new vm.Script(text, { filename, cachedData: attempt(() => fs.readFileSync(kept)) });
  const module = (require.cache[filename] = Object.assign(new Module(filename), { filename, loaded: true }));
  script.runInThisContext()(
    module.exports,
    createRequire(filename),
    module,
    filename,
    path.dirname(filename),
  );
  return (exercise) => {
    if (script.cachedDataRejected === false) return;
    attempt(() => {
      fs.mkdirSync(path.dirname(kept), { recursive: true });
      exercise();
      fs.writeFileSync(`${kept}.${process.pid}`, script.createCachedData());
      fs.renameSync(`${kept}.${process.pid}`, kept);
    });
  };
}
