import { aws } from "./clouds/aws";
import { googleCloud } from "./clouds/google-cloud";
import { kubernetes } from "./clouds/kubernetes";
import { openStack } from "./clouds/openstack";
import { type Channel, localChannel } from "./common/channel";
import { sshChannel } from "./common/ssh-channel";
import { local, ssh } from "./hosts";
import { cobalt } from "./schedulers/cobalt";
import { condor } from "./schedulers/condor";
import { gridEngine } from "./schedulers/grid-engine";
import { lsf } from "./schedulers/lsf";
import { pbs } from "./schedulers/pbs";
import { slurm } from "./schedulers/slurm";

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
