import { aws } from "./aws";
import { type Channel, localChannel } from "./channel";
import { cobalt } from "./cobalt";
import { condor } from "./condor";
import { googleCloud } from "./google-cloud";
import { gridEngine } from "./grid-engine";
import { local, ssh } from "./hosts";
import { kubernetes } from "./kubernetes";
import { lsf } from "./lsf";
import { openStack } from "./openstack";
import { pbs } from "./pbs";
import { slurm } from "./slurm";
import { sshChannel } from "./ssh-channel";

/** Where `cluster()` gets its machines. */
export const providers = {
  local,
  ssh,
  slurm,
  gridEngine,
  pbs,
  lsf,
  condor,
  cobalt,
  kubernetes,
  aws,
  googleCloud,
  openStack,
};

/** Where a scheduler's commands run. */
export const channels = {
  /** On this machine. This is the default. */
  local: (): Channel => localChannel,
  /** On another, through the system's `ssh`. */
  ssh: sshChannel,
};
