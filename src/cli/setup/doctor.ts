import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { currentEngine } from "../../api";
import { databaseIn } from "../../cache";
import { findLeftovers, keptClusters } from "../../cluster";
import { HistoryDatabase } from "../../monitoring";
import { ConfigError } from "../../support/errors";
import type { Later } from "../../support/later";
import { displayPath, libraryVersion } from "../../support/paths";
import { lacksLocks } from "../../support/sqlite/connection";
import { isFull, LOCKS_CAUSE, LOCKS_REMEDY } from "../../support/sqlite/store-trouble";
import { messageOf } from "../../support/text";
import { formatBytes, plural } from "../../views/format";
import { RUN_MIME } from "../../views/model";
import { stateOf } from "../cluster-commands";
import { storeDir } from "../folder";
import { KernelClient } from "../jobs/kernel-client";
import { BUILT_EXTENSION, EXTENSION_NAME, kernelCommand } from "./install";
import { privateEnvironment, systemLab } from "./lab";
import { binOf, isEnvironmentReady } from "./python";

/** `note`: something that works, or that only matters for one way of working. */
interface Finding {
  level: "ok" | "note" | "problem";
  text: string;
  remedy?: string;
}

const NEWEST_TESTED = 26;

const ok = (text: string): Finding => ({ level: "ok", text });
const note = (text: string, remedy: string): Finding => ({ level: "note", text, remedy });
const problem = (text: string, remedy?: string): Finding => ({ level: "problem", text, remedy });

function checkNode(): Finding {
  const { version } = process;
  const [major, minor] = process.versions.node.split(".").map(Number);
  const isFit = major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19);
  if (major > NEWEST_TESTED)
    return note(
      `${version} is newer than any that this release was tested on`,
      `The cache watches Node's insides, which change. If results are to be relied on, use Node ${NEWEST_TESTED}.`,
    );
  return isFit ? ok(version) : problem(`${version} is too old`, "Install Node 20.19, 22.12 or newer.");
}

function checkJupyter(): Finding {
  const lab = systemLab();
  if (lab) return ok(`JupyterLab ${lab.version}, ${lab.program}`);
  if (isEnvironmentReady(privateEnvironment()))
    return ok(`JupyterLab in ${displayPath(binOf(privateEnvironment()))}`);
  return note("JupyterLab 4 is not on PATH", "`tslab-flow lab` installs one for this folder, with Python 3.");
}

async function checkKernel(): Promise<Finding> {
  const kernel = await KernelClient.start(kernelCommand("tslab"), process.cwd());
  let [said, hasView] = ["", false];
  kernel.messages.subscribe(({ content }) => {
    said += content.text ?? "";
    hasView ||= RUN_MIME in Object(content.data);
  });
  const cell =
    'import { app, configure } from "tslab-flow"; configure({ history: false }); await app((x: number) => 6 * x)(7)';
  await kernel.execute(cell).done.finally(() => kernel.shutdown());
  if (said.trim() === "42" && hasView) return ok("tslab runs an app and shows its graph");
  const remedy = "Install tslab 1.0.22: `npm install tslab@1.0.22`.";
  return problem(`tslab could not run an app: ${said.trim()}`, remedy);
}

/** Whether the JupyterLab on PATH, started by itself, would find the kernel and the extension. */
function checkExtension(): Finding {
  if (!fs.existsSync(BUILT_EXTENSION)) return problem("it has not been built", "Run `npm run build`.");
  const lab = systemLab();
  const paths =
    lab &&
    spawnSync(path.join(path.dirname(lab.program), "jupyter"), ["--paths", "--json"], { encoding: "utf8" })
      .stdout;
  const folders = paths ? (JSON.parse(paths) as { data: string[] }).data : [];
  const first = (...parts: string[]): string | undefined =>
    folders.map((folder) => path.join(folder, ...parts)).find(fs.existsSync);
  const manifest = first("labextensions", EXTENSION_NAME, "package.json");
  const remedy = "Run `tslab-flow install` to use it with a plain `jupyter lab`.";
  if (!manifest || !first("kernels", "tslab"))
    return note("ready for `tslab-flow lab`, but not installed for Jupyter", remedy);
  const isCurrent =
    fs.readFileSync(manifest, "utf8") === fs.readFileSync(path.join(BUILT_EXTENSION, "package.json"), "utf8");
  const folder = path.dirname(manifest);
  return isCurrent ? ok(folder) : problem(`${folder} is from another version of tslab-flow`, remedy);
}

function checkStore(): Finding {
  const dir = storeDir();
  let existing = dir;
  while (!fs.existsSync(existing)) existing = path.dirname(existing);
  try {
    if (!fs.statSync(existing).isDirectory()) throw new Error(`${existing} is a file`);
    fs.accessSync(existing, fs.constants.W_OK);
    const { entries, bytes } = currentEngine().stores.cache.usage();
    HistoryDatabase.read(dir, (history) => history.runs(1));
    const text = `${displayPath(dir)}: ${plural(entries, "result")}, ${formatBytes(bytes)}`;
    if (isFull(path.join(existing, "doctor")))
      return problem(
        `${text}; the disk or your quota is full`,
        "Free some space, as with `tslab-flow cache prune`, or set TSLAB_FLOW_DIR to another folder.",
      );
    return lacksLocks(databaseIn(dir), false) ? note(`${text}; ${LOCKS_CAUSE}`, LOCKS_REMEDY) : ok(text);
  } catch (error) {
    // Such an error has the path and the remedy in it.
    if (error instanceof ConfigError) return problem(error.message);
    const remedy = "Set TSLAB_FLOW_DIR to a folder that you can write to.";
    return problem(`${displayPath(dir)}: ${messageOf(error)}`, remedy);
  }
}

/** Nothing, unless a machine or a pod was asked for from this folder and never released. */
async function checkMachines(): Promise<Finding | undefined> {
  const found = await findLeftovers(storeDir());
  if (!found) return undefined;
  const { machines, troubles } = found;
  if (machines.length + troubles.length === 0) return ok("none is left behind where your login looks");
  const lines = machines.map(
    ({ provider, name, state, host }) =>
      `${name} (${provider}, ${state}) ${host ? `is left behind, unless a kernel on ${host} still uses it` : "is left behind"}`,
  );
  const remedies = [
    ...(machines.length > 0 ? ["Remove with:", ...machines.map(({ removal }) => `  ${removal}`)] : []),
    ...(troubles.length > 0 ? ["Mend the login or the client, and run this again."] : []),
  ];
  return problem([...lines, ...troubles].join("\n"), remedies.join("\n"));
}

function checkClusters(): Finding | undefined {
  const lines = keptClusters(storeDir()).map(
    (each) => `${each.name} (${each.provider}, ${plural(each.blocks.length, "block")}) is ${stateOf(each)}`,
  );
  return lines.length > 0 ? note(lines.join("\n"), "`tslab-flow clusters stop NAME` ends one.") : undefined;
}

/** Prints a line for each check. Returns the exit code: 1 if there is a problem. */
export async function doctor(): Promise<number> {
  const checks: Record<string, () => Later<Finding | undefined>> = {
    Node: checkNode,
    Jupyter: checkJupyter,
    Kernel: checkKernel,
    Extension: checkExtension,
    Store: checkStore,
    Clusters: checkClusters,
    Machines: checkMachines,
  };
  console.log(`tslab-flow ${libraryVersion()}`);
  let code = 0;
  for (const [name, check] of Object.entries(checks)) {
    const finding = await Promise.resolve()
      .then(check)
      .catch((error) => problem(messageOf(error), "Install the package again."));
    if (!finding) continue;
    const { level, text, remedy } = finding;
    const said = (remedy ? `${text}\n${remedy}` : text).replaceAll("\n", `\n${" ".repeat(19)}`);
    console.log(`${level.padEnd(8)}${name.padEnd(11)}${said}`);
    if (level === "problem") code = 1;
  }
  return code;
}
