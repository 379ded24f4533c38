import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { findRedis } from "../../cluster";
import { privateFolder } from "../../support/folders";
import { displayPath, LIBRARY_DIR } from "../../support/paths";
import { runAtExit } from "../../support/system/exit-hook";
import { runGuarded } from "../../support/system/guarded-process";
import { findProgram } from "../../support/system/programs";
import { IS_WINDOWS } from "../../support/system/windows";
import { messageOf } from "../../support/text";
import { plural } from "../../views/format";
import { storeDir } from "../folder";
import { install } from "./install";
import { ensureEnvironment } from "./python";
import { ensureValkey } from "./valkey";

const PACKAGE_DIR = path.dirname(LIBRARY_DIR);
const TUTORIALS = path.join(PACKAGE_DIR, "notebooks");
const FIRST_TUTORIAL = "01-introduction.ipynb";

export const privateEnvironment = (): string => path.join(storeDir(), "python", "env");

/** `bin` is JupyterLab's folder, whose Python is sure to have pip. */
const privateValkey = (bin: string): string | undefined =>
  ensureValkey(path.join(privateFolder(storeDir(), "python"), "valkey"), bin);

/** JupyterLab 4 on PATH, if there is one. */
export function systemLab(): { program: string; version: string } | undefined {
  const program = findProgram("jupyter-lab");
  if (!program) return undefined;
  const { status, stdout } = runGuarded([program, "--version"], 60_000);
  return status === 0 && stdout.trim().startsWith("4.") ? { program, version: stdout.trim() } : undefined;
}

/** By name, since a checkout also has there what its notebooks have written. */
function tutorialFiles(): string[] {
  const inFolder = (folder: string, pattern: RegExp): string[] =>
    fs
      .readdirSync(path.join(TUTORIALS, folder))
      .flatMap((name) => (pattern.test(name) ? path.join(folder, name) : []));
  return [...inFolder(".", /\.ipynb$/), ...inFolder("data", /\.(csv|md)$/)];
}

/** Copies a file of the tutorials unless something has its name. Tells whether it did. */
function copyIfMissing(name: string, target: string): boolean {
  const file = path.join(target, name);
  if (fs.lstatSync(file, { throwIfNoEntry: false })) return false;
  fs.mkdirSync(path.dirname(file), { recursive: true });
  // A plain copy would be read-only where the package is.
  fs.writeFileSync(file, fs.readFileSync(path.join(TUTORIALS, name)), { flag: "wx" });
  return true;
}

/** Copies the tutorials and their data, as far as the folder lacks them. Returns the one to open, the first time. */
export function offerTutorials(folder: string): string | undefined {
  const target = path.join(folder, "tutorials");
  const copied: string[] = [];
  try {
    for (const name of tutorialFiles()) if (copyIfMissing(name, target)) copied.push(name);
  } catch (error) {
    console.error(
      `Not all of the tutorials could be copied to ${displayPath(target)} (${messageOf(error)}). ` +
        `Copy them from ${displayPath(TUTORIALS)}, or pass --no-tutorials.`,
    );
  }
  if (copied.length > 0)
    console.error(`Copied ${plural(copied.length, "file")} of the tutorials to ${displayPath(target)}.`);
  return copied.includes(FIRST_TUTORIAL) ? path.posix.join("tutorials", FIRST_TUTORIAL) : undefined;
}

/** Runs JupyterLab with the kernel and the extension, installing neither for good. Returns its exit code. */
export async function lab(args: string[], withTutorials: boolean): Promise<number> {
  const inCheckout = !path.relative(PACKAGE_DIR, process.cwd()).startsWith("..");
  const offered = withTutorials && !inCheckout ? offerTutorials(process.cwd()) : undefined;
  const first = process.cwd() === TUTORIALS ? FIRST_TUTORIAL : offered;
  const dataDir = path.join(privateFolder(storeDir(), "jupyter"), "data");
  install(dataDir);
  let program = systemLab()?.program;
  if (!program) {
    privateFolder(storeDir(), "python");
    program = path.join(ensureEnvironment(privateEnvironment()), "jupyter-lab");
  }
  const valkey = findRedis() || IS_WINDOWS ? undefined : privateValkey(path.dirname(program));
  const PATH = [process.env.PATH, valkey].filter(Boolean).join(path.delimiter);

  const own = process.getuid?.() === 0 && !args.includes("--allow-root") ? ["--allow-root"] : [];
  if (first && !args.some((arg) => arg.includes("default_url") || arg.endsWith(".ipynb")))
    own.push(`--LabApp.default_url=/lab/tree/${first}`);
  const JUPYTER_PATH = [dataDir, process.env.JUPYTER_PATH].filter(Boolean).join(path.delimiter);
  // JupyterLab ends its kernels on SIGTERM, but SIGHUP and SIGKILL leave it no time to. So it is kept
  // from the signals of our terminal and our group, and is asked to end however we do.
  const isDetached = !IS_WINDOWS;
  const child = spawn(program, [...own, ...args], {
    stdio: "inherit",
    env: { ...process.env, JUPYTER_PATH, PATH },
    detached: isDetached,
  });
  const disarm = runAtExit(["/bin/sh", "-c", 'kill -s TERM "$0"; kill -s CONT "$0"', String(child.pid)]);
  const end = (): void => void (child.kill("SIGTERM") && isDetached && child.kill("SIGCONT"));
  // On a terminal, JupyterLab answers Ctrl+C by asking what to do.
  process.on("SIGINT", () => (process.stdin.isTTY ? isDetached && child.kill("SIGINT") : end()));
  for (const signal of ["SIGTERM", "SIGHUP"]) process.on(signal, end);
  const [code] = (await once(child, "exit").finally(disarm)) as [number | null];
  return code ?? 1;
}
