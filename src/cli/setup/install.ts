import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { ConfigError } from "../../support/errors";
import { LIBRARY_DIR } from "../../support/paths";
import { IS_WINDOWS } from "../../support/system/windows";

export const EXTENSION_NAME = "tslab-flow-lab";
export const BUILT_EXTENSION = path.join(LIBRARY_DIR, "labextension");

const KERNELS = {
  tslab: { display_name: "TypeScript", language: "typescript", flags: [] },
  jslab: { display_name: "JavaScript", language: "javascript", flags: ["--js"] },
};

/** Where Jupyter looks for one user's kernels and extensions. */
export function userDataDir(): string {
  const { JUPYTER_DATA_DIR, XDG_DATA_HOME, APPDATA } = process.env;
  if (JUPYTER_DATA_DIR) return JUPYTER_DATA_DIR;
  if (process.platform === "darwin") return path.join(os.homedir(), "Library", "Jupyter");
  if (IS_WINDOWS && APPDATA) return path.join(APPDATA, "jupyter");
  return path.join(XDG_DATA_HOME || path.join(os.homedir(), ".local", "share"), "jupyter");
}

/** The command that starts a kernel, up to the path of its connection file. */
export function kernelCommand(name: keyof typeof KERNELS): string[] {
  return [process.execPath, path.join(LIBRARY_DIR, "kernel.js"), ...KERNELS[name].flags, "--config-path"];
}

function isSomeoneElses(file: string): boolean {
  return fs.existsSync(file) && !fs.readFileSync(file, "utf8").includes('"installedBy": "tslab-flow"');
}

/** Copies the kernel specs and the extension into a Jupyter data folder. Returns a line about each. */
export function install(dataDir: string): string[] {
  if (!fs.existsSync(BUILT_EXTENSION))
    throw new ConfigError("The JupyterLab extension has not been built. Run `npm run build` first.");
  const lines = Object.entries(KERNELS).map(([name, { display_name, language }]) => {
    const file = path.join(dataDir, "kernels", name, "kernel.json");
    // Any tslab will do, and this one may have been set up with care.
    if (isSomeoneElses(file))
      return `Kept the ${display_name} kernel that is already in ${path.dirname(file)}`;
    const argv = [...kernelCommand(name as keyof typeof KERNELS), "{connection_file}"];
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(
      file,
      `${JSON.stringify({ argv, display_name, language, metadata: { installedBy: "tslab-flow" } }, null, 2)}\n`,
    );
    return `Installed the ${display_name} kernel in ${path.dirname(file)}`;
  });
  const target = path.join(dataDir, "labextensions", EXTENSION_NAME);
  fs.rmSync(target, { recursive: true, force: true });
  fs.cpSync(BUILT_EXTENSION, target, { recursive: true });
  return [...lines, `Installed the JupyterLab extension in ${target}`];
}
