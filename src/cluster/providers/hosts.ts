import { optionChecker } from "../../support/validate";
import { localChannel, words } from "./common/channel";
import { type ScriptOptions, scriptSchemas } from "./common/job-options";
import type { BlockReport, Provider } from "./common/provider";
import { type Dialect, ScriptProvider } from "./common/script-provider";
import { hostSchema, sshChannel, sshSchemas, type SshSettings } from "./common/ssh-channel";
import { reportsIn } from "./common/states";

/**
 * Ends what is left of a job's group once its leader has gone, in whatever way: first kindly, and after
 * 5 s by force. `set -m` puts it outside the group, which may be stopped. It reads a pipe that only the leader holds.
 */
const SWEEPER = [
  "cd /; set -m; { set +m; read _",
  "kill -s TERM -- -$1; kill -s CONT -- -$1",
  "for _ in {1..50}; do kill -0 -- -$1 || exit; sleep 0.1; done",
  "kill -s KILL -- -$1; } <&0 &",
].join("; ");

const LEADER = `exec 3> >(${words("exec", "bash", "-c", SWEEPER, "tslab-flow")} $$ &> /dev/null); bash job.sh 3>&-; echo $? > exit`;

const isAlive = (pid: string, dir: string): string =>
  `[ ! -e ${words(`${dir}/exit`)} ] && kill -0 ${pid} 2>/dev/null && ! grep -qs ') Z ' /proc/${pid}/stat`;

const sayState = (pid: string, dir: string): string =>
  `if ${isAlive(pid, dir)}; then echo ${pid} running; else echo ${pid} ended $(cat ${words(`${dir}/exit`)} 2>/dev/null); fi`;

function reportOf(state: string, code: string): BlockReport {
  if (state === "running") return { state };
  return { state: code === "0" ? "ended" : "failed", reason: code ? `exit code ${code}` : "killed" };
}

/** No scheduler: a job is a process group, whose leader writes the file `exit` when it ends. */
function processDialect(name: string, pollInterval: number): Dialect {
  return {
    name,
    pollInterval,
    submit: () =>
      words("bash", "-c", 'set -m; nohup bash -c "$0" > out 2> err < /dev/null & echo $!', LEADER),
    status: (ids, dirOf) => ["true", ...ids.map((id) => sayState(id, dirOf(id)))].join("; "),
    reports: ({ code, stdout }) =>
      code === 0 ? reportsIn(stdout, /^(\d+) (running|ended) ?(\d*)$/gm, reportOf) : undefined,
    // Once it has ended, its number may be another process's. Only the leader is ended, stopped or not: the rest is the sweeper's.
    cancel: (id, dir) => `true; if ${isAlive(id, dir)}; then kill -s KILL ${id}; fi`,
  };
}

const checkLocal = optionChecker(scriptSchemas);

/** Runs each block on this machine. */
export function local(options: ScriptOptions = {}): Provider {
  checkLocal(options, "providers.local()");
  return new ScriptProvider(processDialect("local", 250), { ...options, channel: localChannel });
}

export interface SshProviderOptions extends ScriptOptions, SshSettings {
  /** Each block goes to the host that has the fewest. */
  hosts: string[];
}

const checkSsh = optionChecker(
  (is, v) => ({
    ...scriptSchemas(is, v),
    ...sshSchemas(is, v),
    hosts: v.pipe(v.array(hostSchema(v), "an array of hosts"), v.minLength(1, "at least one host")),
  }),
  ["hosts"],
);

/** The id of a block is `host:pid`. */
const pidOf = (id: string): string => id.split(":").at(-1)!;

/** Runs each block on one of a list of machines, through SSH. */
export function ssh(options: SshProviderOptions): Provider {
  checkSsh(options, "providers.ssh()");
  const { hosts, user, port, configFile, sshOptions, tunnel, ...script } = options;
  const machineAt = (host: string) => {
    const channel = sshChannel({ host, user, port, configFile, sshOptions, tunnel });
    const provider = new ScriptProvider(processDialect("ssh", 2000), { ...script, channel });
    return { host, blocks: 0, provider };
  };
  const machines = hosts.map(machineAt);
  const placed = new Map<string, (typeof machines)[number]>();
  const providerOf = (id: string): ScriptProvider => placed.get(id)!.provider;
  return {
    name: "ssh",
    settings: options,
    isTunnelled: tunnel,
    pollInterval: machines[0].provider.pollInterval,
    async submit(block) {
      const machine = machines.reduce((best, each) => (each.blocks < best.blocks ? each : best));
      // It goes to the back of the line, so that after a failure another host is tried.
      machines.push(...machines.splice(machines.indexOf(machine), 1));
      machine.blocks++;
      try {
        const id = `${machine.host}:${await machine.provider.submit(block)}`;
        placed.set(id, machine);
        return id;
      } catch (error) {
        machine.blocks--;
        throw error;
      }
    },
    async status(ids) {
      const reports: Record<string, BlockReport> = {};
      const ask = async (provider: ScriptProvider): Promise<void> => {
        const here = ids.filter((id) => providerOf(id) === provider);
        // One host that is down says nothing about the others.
        await provider.status(here.map(pidOf)).then(
          (byPid) => here.forEach((id) => (reports[id] = byPid[pidOf(id)])),
          (error: Error) => here.forEach((id) => (reports[id] = { state: "unknown", reason: error.message })),
        );
      };
      await Promise.all([...new Set(ids.map(providerOf))].map(ask));
      return reports;
    },
    async cancel(id) {
      placed.get(id)!.blocks--;
      await providerOf(id).cancel(pidOf(id));
    },
    cancelCommand: (id) => providerOf(id).cancelCommand(pidOf(id)),
    stderr: (id) => providerOf(id).stderr(pidOf(id)),
    noteOf: (id) => providerOf(id).noteOf(pidOf(id)),
    adopt(id, note) {
      const host = id.slice(0, id.lastIndexOf(":"));
      // A host that has left the list gets no new block, but its old ones must still be released.
      const machine = machines.find((each) => each.host === host) ?? machineAt(host);
      machine.blocks++;
      placed.set(id, machine);
      return machine.provider.adopt(pidOf(id), note);
    },
  };
}
