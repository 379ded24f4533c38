import { optionChecker, type Schemas, type V } from "../../../support/validate";
import { type Word, words } from "./channel";
import { waitFor } from "./job-script";

export interface LaunchContext {
  nodes: number;
  coresPerNode: number | undefined;
  /** The path of the pilot's script, which `command` runs. */
  script: string;
}

/** Turns the command that runs one pilot into the bash lines that run it on every node of a block. */
export type Launcher = (command: string, block: LaunchContext) => string;

export interface LauncherOptions {
  /** More arguments for the launcher's program. */
  options?: string[];
}

export interface ContainerOptions extends LauncherOptions {
  engine: "docker" | "podman" | "apptainer" | "shifter";
  /** It needs Node and `sh`. */
  image: string;
  /** Folders that the container sees at the same path. */
  volumes?: string[];
  /** What starts the container on each node. Default: it runs once. */
  launcher?: Launcher;
}

const optionsSchema = (is: Schemas, v: V) => ({ options: v.array(is.text, "an array of arguments") });
const checkOptions = optionChecker(optionsSchema);
const checkSingleNode = optionChecker((is) => ({ pilots: is.count(1, 1024) }));
const checkMpi = optionChecker((is, v) => ({ ...optionsSchema(is, v), nodesPerTask: is.count(1) }));
const checkContainer = optionChecker(
  (is, v) => ({
    ...optionsSchema(is, v),
    engine: is.oneOf("docker", "podman", "apptainer", "shifter"),
    image: is.text,
    volumes: v.array(is.text, "an array of folders"),
    launcher: is.fn,
  }),
  ["engine", "image"],
);

function program(
  name: string,
  args: (block: LaunchContext) => Word[],
): (options?: LauncherOptions) => Launcher {
  return (given = {}) => {
    checkOptions(given, `launchers.${name}()`);
    return (command, block) => `${words(name, args(block), given.options)} ${command}`;
  };
}

/** Runs the commands side by side, and fails if any of them did. */
function together(commands: string[]): string {
  return [...commands, `for pilot in $(jobs -p); do ${waitFor("$pilot")}; done`].join(" &\n");
}

function containerCommand({ engine, image, volumes = [], options }: ContainerOptions): string {
  const mounts = (flag: string): string[] => volumes.map((folder) => `${flag}=${folder}:${folder}`);
  if (engine === "apptainer") return words("apptainer", "exec", mounts("--bind"), options, image);
  if (engine === "shifter") return words("shifter", `--image=${image}`, mounts("--volume"), options, "--");
  return words(engine, "run", "--rm", "--interactive", "--network=host", mounts("--volume"), options, image);
}

/** Ways to start a pilot on each node of a block. A function of the same shape can take the place of any. */
export const launchers = {
  /** Runs one pilot, where the job's script runs. */
  simple: (): Launcher => (command) => command,

  /** Runs several pilots side by side on that one node. */
  singleNode(options: { pilots?: number } = {}): Launcher {
    checkSingleNode(options, "launchers.singleNode()");
    return (command, { nodes }) => together(Array(options.pilots ?? nodes).fill(command));
  },

  /** One pilot on each node, by Slurm. */
  srun: program("srun", ({ nodes, coresPerNode }) => [
    `--nodes=${nodes}`,
    `--ntasks=${nodes}`,
    "--ntasks-per-node=1",
    coresPerNode !== undefined && `--cpus-per-task=${coresPerNode}`,
  ]),

  /**
   * For shell apps that are MPI programs. Each pilot has `nodesPerTask` nodes to itself, and its apps
   * start a program on them with `$TSLAB_FLOW_MPI program`. Use it with `workersPerNode: 1`.
   */
  srunMpi(given: LauncherOptions & { nodesPerTask?: number } = {}): Launcher {
    checkMpi(given, "launchers.srunMpi()");
    return (command, { nodes }) => {
      const size = Math.min(given.nodesPerTask ?? nodes, nodes);
      const pilotOf = (group: number): string => {
        const place = [`--nodes=${size}`, `--relative=${group * size}`];
        const srun = words(
          "srun",
          "--overlap",
          place,
          "--ntasks-per-node=1",
          `--ntasks=${size}`,
          given.options,
        );
        return `TSLAB_FLOW_MPI=${words(srun)} ${command}`;
      };
      return together(Array.from({ length: Math.floor(nodes / size) }, (_, group) => pilotOf(group)));
    };
  },

  /** One pilot on each node, by MPICH's or Intel's `mpiexec`. */
  mpiexec: program("mpiexec", ({ nodes }) => ["-n", nodes, "-ppn", 1]),

  /** One pilot on each node, by Open MPI. */
  mpirun: program("mpirun", ({ nodes }) => [
    ...["-np", nodes, "--map-by", "node"],
    ...["--bind-to", "none", "-x", "PATH"],
  ]),

  /** One pilot on each node, by Cray's ALPS. */
  aprun: program("aprun", ({ nodes }) => ["-n", nodes, "-N", 1, "-cc", "none"]),

  /** One pilot on each node, by IBM's job step manager. */
  jsrun: program("jsrun", ({ nodes }) => [
    ...["--nrs", nodes, "--rs_per_host", 1, "--tasks_per_rs", 1],
    ...["--cpu_per_rs", "ALL_CPUS", "--bind", "none"],
  ]),

  /** One pilot on each host of the job, by GNU parallel over SSH. */
  gnuParallel(given: LauncherOptions = {}): Launcher {
    checkOptions(given, "launchers.gnuParallel()");
    return (command) =>
      [
        'if [ -n "$SLURM_JOB_NODELIST" ]; then hosts=$(scontrol show hostnames "$SLURM_JOB_NODELIST")',
        'elif [ -n "${PBS_NODEFILE:-$PE_HOSTFILE}" ]; then hosts=$(cut -d " " -f 1 "${PBS_NODEFILE:-$PE_HOSTFILE}" | sort -u)',
        // To GNU parallel, a colon is this machine.
        "else hosts=:; fi",
        `${words("parallel", "--nonall", "--jobs", 0, "--ungroup", "--env", "PATH", given.options)} --sshlogin "$(echo $hosts | tr " " ,)" ${words(command)}`,
      ].join("\n");
  },

  /** Runs the pilot in a container. Its script goes in through standard input, so nothing needs mounting. */
  container(options: ContainerOptions): Launcher {
    checkContainer(options, "launchers.container()");
    return (_command, block) => {
      const start = `exec ${containerCommand(options)} /bin/sh -s < ${words(block.script)}`;
      const inside = words("/bin/sh", "-c", start);
      return options.launcher ? options.launcher(inside, block) : inside;
    };
  },
};
