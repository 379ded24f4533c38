import fs from "node:fs";
import path from "node:path";
import { ConfigError } from "../../support/errors";
import { runGuarded } from "../../support/system/guarded-process";
import { findProgram } from "../../support/system/programs";
import { IS_WINDOWS } from "../../support/system/windows";

const REQUIREMENT = "jupyterlab>=4.2,<5";

export const binOf = (environment: string): string => path.join(environment, IS_WINDOWS ? "Scripts" : "bin");

/** Written last, so that an environment whose making was cut short is made again. */
const markOf = (environment: string): string => path.join(environment, "tslab-flow-ready");

export function isEnvironmentReady(environment: string): boolean {
  return (
    fs.existsSync(markOf(environment)) &&
    fs.readFileSync(markOf(environment), "utf8") === `${REQUIREMENT} ${environment}`
  );
}

function run(program: string, args: string[], remedy: string): void {
  const { status, stderr, stdout } = runGuarded([program, ...args]);
  if (status !== 0)
    throw new ConfigError(
      `${path.basename(program)} ${args.join(" ")} failed:\n${`${stdout}${stderr}`.trim().slice(-1500)}\n${remedy}`,
    );
}

/** Makes a Python environment with JupyterLab, unless it is there. Returns the folder of its programs. */
export function ensureEnvironment(environment: string): string {
  if (isEnvironmentReady(environment)) return binOf(environment);
  const python = findProgram("python3") ?? findProgram("python");
  if (!python)
    throw new ConfigError("JupyterLab needs Python 3, which is not on PATH. Install it, and try again.");
  console.error(`Installing JupyterLab in ${environment}. This happens once, and takes a minute.`);
  run(
    python,
    ["-m", "venv", "--clear", environment],
    "On Debian and Ubuntu, install the package python3-venv.",
  );
  // Compiling every module takes longer than compiling those that are used, when they are.
  // But a Python that may not save what it compiles would do it again at every start.
  const compiling = process.env.PYTHONDONTWRITEBYTECODE ? "--compile" : "--no-compile";
  run(
    path.join(binOf(environment), "python"),
    ["-m", "pip", "install", "--quiet", compiling, REQUIREMENT],
    "Check the network, and that Python is 3.9 or newer.",
  );
  fs.writeFileSync(markOf(environment), `${REQUIREMENT} ${environment}`);
  return binOf(environment);
}
