import { ConfigError } from "../../../support/errors";
import { words } from "./channel";

const DIRECTIVE = /^#(SBATCH|PBS|BSUB|COBALT|\$)(?=\s)/;

/** `schedulerOptions`, as the lines that the scheduler reads and those that the job runs. */
export interface Head {
  directives: string;
  commands: string;
}

/**
 * A scheduler passes over a line that lacks its mark, is indented or follows a command, and says nothing.
 * `marks` are those that it reads, its own first.
 */
export function headOf(schedulerOptions = "", marks: string[], caller: string): Head {
  const directives: string[] = [];
  const commands: string[] = [];
  for (const line of schedulerOptions.split(/\r?\n/)) {
    const text = line.trim();
    const mark = DIRECTIVE.exec(text)?.[0];
    if (mark && marks.includes(mark)) directives.push(text);
    else if (text.startsWith("-") && !commands.at(-1)?.endsWith("\\")) directives.push(`${marks[0]} ${text}`);
    else commands.push(line);
  }
  const foreign = commands.find((line) => DIRECTIVE.test(line.trim()));
  if (foreign && directives.length === 0)
    throw new ConfigError(
      `${caller}: "${foreign.trim()}" in \`schedulerOptions\` is for another scheduler, and would be ignored. This one reads lines that start with ${marks[0]}.`,
    );
  return { directives: directives.join("\n"), commands: commands.join("\n").trim() };
}

/** For schedulers that deliver a job's output only after its end, when the folder may be gone. */
export const writeOutputTo = (dir: string): string =>
  `exec > ${words(`${dir}/out`)} 2> ${words(`${dir}/err`)}`;

/** `wait` returns early when a signal is caught, and a job whose script ends is killed before its pilots have spoken. */
export const waitFor = (pid: string): string =>
  `until wait ${pid}; do code=$?; kill -0 ${pid} 2> /dev/null || exit $code; done`;

/**
 * Runs a launcher's lines so that the pilots hear of the job's end. HTCondor signals only the script, which
 * passes that on as SIGTERM. Grid Engine and LSF send SIGUSR2 to all, which would kill most launchers.
 */
function supervised(launch: string): string {
  const children = "$(cat /proc/$launch/task/$launch/children || pgrep -P $launch)";
  return [
    "(",
    "trap : TERM; trap '' USR2",
    launch,
    ") &",
    "launch=$!",
    `trap '{ kill -s TERM ${children} || true; } 2> /dev/null' TERM INT USR2`,
    waitFor("$launch"),
  ].join("\n");
}

/** The text of `job.sh`. Lines of `setUp` that are not text are left out. */
export function jobScript(directives: string, setUp: (string | false | undefined)[], launch: string): string {
  // SIGUSR1 is Grid Engine's notice of a suspension, and no reason to end.
  const lines = ["#!/bin/bash", directives, "trap '' USR1", "set -e", ...setUp, supervised(launch)];
  return `${lines.filter(Boolean).join("\n")}\n`;
}
