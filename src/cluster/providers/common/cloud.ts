import type { V } from "../../../support/validate";
import { words } from "./channel";
import type { ProviderSchemas } from "./job-options";
import {
  jobOf,
  type Machine,
  type MachineOptions,
  MachineProvider,
  machineSchemas,
  type MachineSite,
} from "./machine-provider";
import type { Provider } from "./provider";

/** Options of every cloud. */
export interface CloudOptions extends MachineOptions {
  /** Tags for each machine, beside `tslab-flow`. */
  tags?: Record<string, string>;
  /** More arguments for the command that makes a machine. */
  createOptions?: string[];
}

/** The tag that every machine has. Its value is the block's name. */
export const TAG = "tslab-flow";

const [BEGIN, END] = ["tslab-flow: starting the pilot", "tslab-flow: powering off"];

/** `--name=value`, which keeps a value that starts with a dash from being read as an option. */
export const flag = (name: string, value: string | undefined): string | undefined =>
  value === undefined ? undefined : `--${name}=${value}`;

/**
 * When a machine powers off, the unit of a start-up script signals only its own first process, and the rest are
 * killed once the network is down. All that is in a scope gets SIGTERM, and this one is stopped before the network.
 */
const IN_SCOPE =
  "systemd-run --scope --quiet --property=After=network.target --property=After=network-online.target";

/** What a machine runs as it starts. It powers off at its walltime, or when the pilot ends, as that does without a kernel. */
function bootScript(options: CloudOptions, pilot: string, { seconds }: Machine): string {
  return [
    "#!/bin/sh",
    `shutdown -h +${Math.ceil(seconds / 60)}`,
    'export HOME="${HOME:-/root}"',
    "folder=$(mktemp -d)",
    // printf is part of the shell, so the secrets are on no command line.
    `printf %s ${words(pilot)} > "$folder/pilot.sh"`,
    `printf %s ${words(jobOf(options))} > "$folder/job.sh"`,
    `echo "${BEGIN}"`,
    `scope=${words(IN_SCOPE)}; $scope true 2> /dev/null || scope=`,
    '$scope bash "$folder/job.sh" "$folder/pilot.sh" 2>&1 < /dev/null',
    `echo "${END} after exit code $?"`,
    'rm -rf "$folder"',
    "shutdown -h now",
    "",
  ].join("\n");
}

/** A console also has the lines of the boot and of the halt. */
function excerpt(console: string): string {
  const own = console.split(BEGIN).at(-1)!;
  return own.includes(END) ? own.slice(0, own.indexOf(END)) : own;
}

export function cloudProvider<Options extends CloudOptions>(
  site: MachineSite,
  create: (options: Options, machine: Machine) => string,
  options: Options,
): Provider {
  return new MachineProvider({ ...site, create, pollInterval: 15_000, input: bootScript, excerpt }, options);
}

export function cloudSchemas(is: ProviderSchemas, v: V) {
  return {
    ...machineSchemas(is, v),
    tags: v.record(v.string(), is.line, "an object of names and values"),
    createOptions: v.array(is.text, "an array of arguments"),
  };
}
