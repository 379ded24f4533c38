// The kernel that `lab`, `install` and `run` start: tslab's server, with the library loaded and no compiler but ours.
import fs from "node:fs";
import Module, { createRequire } from "node:module";
import path from "node:path";
import { parseArgs } from "node:util";
import { preloadTypeScript } from "./notebook/kernel/code-cache";
import { loadExtension } from "./notebook/kernel/load";
import type { Jupyter } from "./notebook/kernel/tslab";
import { LIBRARY_DIR } from "./support/paths";
import { becomeKernel } from "./support/role";
import { messageOf } from "./support/text";

/** The folder of the copy of the library that a notebook here would import. */
function notebooksLibrary(): string {
  try {
    return path.dirname(createRequire(path.resolve("cell.js")).resolve("tslab-flow"));
  } catch {
    return LIBRARY_DIR;
  }
}

/** tslab's modules load its own TypeScript, of which they then need only a parser and the version. Ours serves as well. */
function loadTslab(): { jupyter: Jupyter; publicApi: unknown } {
  const asTslab = createRequire(require.resolve("tslab"));
  const theirs = asTslab.resolve("@tslab/typescript-for-tslab");
  const ours = require("typescript") as typeof import("typescript");
  const exports = Object.create(ours, { __esModule: { value: true }, sys: { value: {} } }) as object;
  require.cache[theirs] = Object.assign(new Module(theirs), { exports, loaded: true });
  const loaded = { jupyter: asTslab("./jupyter") as Jupyter, publicApi: require("tslab") as unknown };
  delete require.cache[theirs];
  return loaded;
}

/** As when a port is taken. Uncaught errors do not end a kernel, and its front end would wait in vain. */
function giveUp(error: unknown): never {
  fs.writeSync(2, `The kernel cannot listen: ${messageOf(error)}\n`);
  process.exit(1);
}

export function startKernel(connectionFile: string, isJavaScript: boolean): void {
  becomeKernel();
  const keepBytecode = preloadTypeScript();
  const { jupyter, publicApi } = loadTslab();
  require("./start");
  const { KernelExtension } = loadExtension(false);
  const { describeTslab } = require("./notebook/kernel/tslab") as typeof import("./notebook/kernel/tslab");
  const extension = new KernelExtension(describeTslab(jupyter, () => publicApi, isJavaScript));
  const server = new jupyter.ZmqServer(
    new jupyter.JupyterHandlerImpl(extension.runner, isJavaScript),
    connectionFile,
  );
  // tslab reads from its sockets while they bind in the background, and goes deaf if a message comes just then.
  server.bindSocket = async (socket, port) =>
    (socket.bindSync ?? socket.bind).call(
      socket,
      `${server.connInfo.transport}://${server.connInfo.ip}:${port}`,
    );
  const { compiler } = extension.runner;
  // While the front end connects.
  void server.init().then(() => {
    compiler.warmUp();
    keepBytecode(() =>
      (require("./notebook/kernel/rehearsal") as typeof import("./notebook/kernel/rehearsal")).rehearse(
        compiler,
      ),
    );
  }, giveUp);
}

if (require.main === module) {
  const { values } = parseArgs({ options: { js: { type: "boolean" }, "config-path": { type: "string" } } });
  const [configPath, jsKernel] = [values["config-path"]!, values.js === true];
  // A project's own copy runs its notebooks, so that the kernel and the import are one library.
  const main = path.join(notebooksLibrary(), "kernel.js");
  if (fs.existsSync(main))
    (require(main) as { startKernel: typeof startKernel }).startKernel(configPath, jsKernel);
  else createRequire(require.resolve("tslab"))("./main").startKernel({ configPath, jsKernel });
}
