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
import { KernelClient } from "../jobs/kernel-client";
import { BUILT_EXTENSION, EXTENSION_NAME, kernelCommand } from "./install";
import { privateEnvironment, systemLab } from "./lab";
import { binOf, isEnvironmentReady } from "./python";

/** `note`: something that works, or that only matters for one way of working. */
export interface Finding {
  level: "ok" | "note" | "problem";
  text: string;
  remedy?: string;
}

const NEWEST_TESTED = 26;

const ok = (text: string): Finding => ({ level: "ok", text });

function checkNode(): Finding {
  const [major, minor] = process.versions.node.split(".").map(Number);
  const isFit = major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19);
  if (major > NEWEST_TESTED)
    return {
      level: "note",
      text: `${process.version} is newer than any that this release was tested on`,
      remedy: `The cache watches Node's insides, which change. If results are to be relied on, use Node ${NEWEST_TESTED}.`,
    };
  return isFit
    ? ok(process.version)
    : {
        level: "problem",
        text: `${process.version} is too old`,
        remedy: "Install Node 20.19, 22.12 or newer.",
      };
}

function checkJupyter(): Finding {
  const lab = systemLab();
  if (lab) return ok(`JupyterLab ${lab.version}, ${lab.program}`);
  if (isEnvironmentReady(privateEnvironment()))
    return ok(`JupyterLab in ${displayPath(binOf(privateEnvironment()))}`);
  return {
    level: "note",
    text: "JupyterLab 4 is not on PATH",
    remedy: "`tslab-flow lab` installs one for this folder, with Python 3.",
  };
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
  return {
    level: "problem",
    text: `tslab could not run an app: ${said.trim()}`,
    remedy: "Install tslab 1.0.22: `npm install tslab@1.0.22`.",
  };
}

/** Whether the JupyterLab on PATH, started by itself, would find the kernel and the extension. */
function checkExtension(): Finding {
  if (!fs.existsSync(BUILT_EXTENSION))
    return { level: "problem", text: "it has not been built", remedy: "Run `npm run build`." };
  const lab = systemLab();
  const paths =
    lab &&
    spawnSync(path.join(path.dirname(lab.program), "jupyter"), ["--paths", "--json"], { encoding: "utf8" })
      .stdout;
  const folders = paths ? (JSON.parse(paths) as { data: string[] }).data : [];
  const first = (...parts: string[]): string | undefined =>
    folders.map((folder) => path.join(folder, ...parts)).find(fs.existsSync);
  const [manifest, kernel] = [
    first("labextensions", EXTENSION_NAME, "package.json"),
    first("kernels", "tslab"),
  ];
  const remedy = "Run `tslab-flow install` to use it with a plain `jupyter lab`.";
  if (!manifest || !kernel)
    return { level: "note", text: "ready for `tslab-flow lab`, but not installed for Jupyter", remedy };
  const isCurrent =
    fs.readFileSync(manifest, "utf8") === fs.readFileSync(path.join(BUILT_EXTENSION, "package.json"), "utf8");
  return isCurrent
    ? ok(path.dirname(manifest))
    : { level: "problem", text: `${path.dirname(manifest)} is from another version of tslab-flow`, remedy };
}

function checkStore(): Finding {
  let existing = currentEngine().settings.dir;
  while (!fs.existsSync(existing)) existing = path.dirname(existing);
  try {
    if (!fs.statSync(existing).isDirectory()) throw new Error(`${existing} is a file`);
    fs.accessSync(existing, fs.constants.W_OK);
    const { entries, bytes } = currentEngine().stores.cache.usage();
    HistoryDatabase.read(currentEngine().settings.dir, (history) => history.runs(1));
    const { dir } = currentEngine().settings;
    const text = `${displayPath(dir)}: ${plural(entries, "result")}, ${formatBytes(bytes)}`;
    if (isFull(path.join(existing, "doctor"))) {
      const remedy =
        "Free some space, as with `tslab-flow cache prune`, or set TSLAB_FLOW_DIR to another folder.";
      return { level: "problem", text: `${text}; the disk or your quota is full`, remedy };
    }
    if (lacksLocks(databaseIn(dir), false))
      return { level: "note", text: `${text}; ${LOCKS_CAUSE}`, remedy: LOCKS_REMEDY };
    return ok(text);
  } catch (error) {
    // Such an error has the path and the remedy in it.
    if (error instanceof ConfigError) return { level: "problem", text: error.message };
    const remedy = "Set TSLAB_FLOW_DIR to a folder that you can write to.";
    return {
      level: "problem",
      text: `${displayPath(currentEngine().settings.dir)}: ${messageOf(error)}`,
      remedy,
    };
  }
}

/** Nothing, unless a machine or a pod was asked for from this folder and never released. */
async function checkMachines(): Promise<Finding | undefined> {
  const found = await findLeftovers(currentEngine().settings.dir);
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
  return { level: "problem", text: [...lines, ...troubles].join("\n"), remedy: remedies.join("\n") };
}

function checkClusters(): Finding | undefined {
  const lines = keptClusters(currentEngine().settings.dir).map(
    (each) => `${each.name} (${each.provider}, ${plural(each.blocks.length, "block")}) is ${stateOf(each)}`,
  );
  if (lines.length === 0) return undefined;
  return { level: "note", text: lines.join("\n"), remedy: "`tslab-flow clusters stop NAME` ends one." };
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
    const finding = await (async () => check())().catch((error): Finding => ({
      level: "problem",
      text: messageOf(error),
      remedy: "Install the package again.",
    }));
    if (!finding) continue;
    const { level, text, remedy } = finding;
    const said = (remedy ? `${text}\n${remedy}` : text).replaceAll("\n", `\n${" ".repeat(19)}`);
    console.log(`${level.padEnd(8)}${name.padEnd(11)}${said}`);
    if (level === "problem") code = 1;
  }
  return code;
}
