#!/usr/bin/env node
import path from "node:path";
import { json } from "node:stream/consumers";
import { Command, InvalidArgumentError } from "commander";
import { type PilotSettings, runPilot } from "../cluster";
import { ConfigError } from "../support/errors";
import { libraryVersion } from "../support/paths";
import { errorCode, messageOf } from "../support/text";
import { addCacheCommands } from "./cache-commands";
import { addClusterCommands } from "./cluster-commands";
import { inFolder } from "./folder";
import { addHistoryCommands } from "./history-commands";
import type { RunOptions } from "./jobs/run";
import { install, userDataDir } from "./setup/install";
import { lab } from "./setup/lab";

const exitWith = (code: number): void => void (process.exitCode = code);

const program = new Command("tslab-flow")
  .description("Parallel, cached, visible workflows for TypeScript notebooks")
  .version(libraryVersion())
  .enablePositionalOptions()
  .showHelpAfterError("(add --help for the options)");

program
  .command("lab [args...]")
  .description(
    "start JupyterLab with the kernel, the extension and the tutorials; other arguments go to JupyterLab",
  )
  .option("--no-tutorials", "do not copy the tutorials into this folder")
  .allowUnknownOption()
  .action((args: string[], { tutorials }: { tutorials: boolean }) => lab(args, tutorials).then(exitWith));

program
  .command("install")
  .description("install the kernel specs and the JupyterLab extension for this user")
  .option("--prefix <dir>", "install under DIR/share/jupyter instead, such as in a Python environment")
  .action(({ prefix }: { prefix?: string }) =>
    console.log(install(prefix ? path.resolve(prefix, "share", "jupyter") : userDataDir()).join("\n")),
  );

program
  .command("run <notebook>")
  .description("run a notebook with no browser; the exit code is 1 if a cell or a task fails")
  .option(
    "-p, --param <name=value>",
    'replace a default in the cell tagged "parameters"; may be repeated',
    (pair, pairs: string[] = []) => {
      if (!/^[^=]+=/.test(pair)) throw new InvalidArgumentError("Write it as NAME=VALUE.");
      return [...pairs, pair];
    },
  )
  .option("--out <file>", "write the notebook with its outputs (.ipynb), or as one page (.html)")
  .option("--no-input", "leave the code out of a page")
  .option("--allow-errors", "go on after a cell that fails")
  .action((file: string, options: RunOptions) =>
    (require("./jobs/run") as typeof import("./jobs/run")).runNotebook(file, options).then(exitWith),
  );

inFolder(program.command("doctor"))
  .description("check the installation, and say how to mend it")
  .action(() => (require("./setup/doctor") as typeof import("./setup/doctor")).doctor().then(exitWith));

program
  .command("worker")
  .description(
    "run a pilot; a cluster with `pilotCommand` does this, and gives it its settings on standard input",
  )
  .action(async () => {
    const settings = process.stdin.isTTY
      ? undefined
      : ((await json(process.stdin).catch(() => undefined)) as PilotSettings | undefined);
    if (!settings?.key)
      throw new ConfigError(
        'A pilot is started by its cluster. Use cluster({ pilotCommand: "tslab-flow worker", … }).',
      );
    runPilot(settings);
  });

addCacheCommands(program);
addClusterCommands(program);
addHistoryCommands(program);

// As after `| head`.
process.stdout.on("error", (error) => process.exit(errorCode(error) === "EPIPE" ? 0 : 1));

program.parseAsync().catch((error) => {
  console.error(`tslab-flow: ${messageOf(error)}`);
  process.exitCode = 1;
});
