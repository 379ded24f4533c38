import { type Channel, localChannel } from "./channel";
import { gridEngine } from "./grid-engine";
import { local, ssh } from "./hosts";
import { slurm } from "./slurm";
import { sshChannel } from "./ssh-channel";

/** Where `cluster()` gets its machines. */
export const providers = { local, ssh, slurm, gridEngine };

/** Where a scheduler's commands run. */
export const channels = {
  /** On this machine. This is the default. */
  local: (): Channel => localChannel,
  /** On another, through the system's `ssh`. */
  ssh: sshChannel,
};
