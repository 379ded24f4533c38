import { optionChecker } from "../../support/validate";
import { localChannel, words } from "./common/channel";
import { type ScriptOptions, scriptSchemas } from "./common/job-options";
import { launchers } from "./common/launchers";
import type { BlockReport, Provider } from "./common/provider";
import { type Dialect, ScriptProvider } from "./common/script-provider";
import { hostSchema, sshChannel, sshSchemas, type SshSettings } from "./common/ssh-channel";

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

/** No scheduler: a job is a process group, whose leader writes the file `exit` when it ends. */
function processDialect(name: string, pollInterval: number): Dialect {
  const isAlive = (pid: string, dir: string): string =>
    `[ ! -e ${words(`${dir}/exit`)} ] && kill -0 ${pid} 2>/dev/null && ! grep -qs ') Z ' /proc/${pid}/stat`;
  return {
    name,
    pollInterval,
    launcher: launchers.simple(),
    submit: () =>
      words("bash", "-c", 'set -m; nohup bash -c "$0" > out 2> err < /dev/null & echo $!', LEADER),
    idIn: (stdout) => /^(\d+)$/m.exec(stdout)?.[1],
    status: (ids, dirOf) =>
      [
        "true",
        ...ids.map(
          (id) =>
            `if ${isAlive(id, dirOf(id))}; then echo ${id} running; else echo ${id} ended $(cat ${words(`${dirOf(id)}/exit`)} 2>/dev/null); fi`,
        ),
      ].join("; "),
    reports({ code, stdout }) {
      const rows = [...stdout.matchAll(/^(\d+) (running|ended) ?(\d*)$/gm)];
      const reportOf = ([, , state, exitCode]: string[]): BlockReport =>
        state === "running"
          ? { state }
          : {
              state: exitCode === "0" ? "ended" : "failed",
              reason: exitCode ? `exit code ${exitCode}` : "killed",
            };
      return code === 0 ? Object.fromEntries(rows.map((row) => [row[1], reportOf(row)])) : undefined;
    },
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

/** Runs each block on one of a list of machines, through SSH. */
export function ssh(options: SshProviderOptions): Provider {
  checkSsh(options, "providers.ssh()");
  const { hosts, user, port, configFile, sshOptions, tunnel, ...script } = options;
  const machineAt = (host: string) => {
    const channel = sshChannel({ host, user, port, configFile, sshOptions, tunnel });
    return {
      host,
      blocks: 0,
      provider: new ScriptProvider(processDialect("ssh", 2000), { ...script, channel }),
    };
  };
  const machines = hosts.map(machineAt);
  const placed = new Map<string, { machine: (typeof machines)[number]; pid: string }>();
  const at = (id: string): { provider: ScriptProvider; pid: string } => ({
    provider: placed.get(id)!.machine.provider,
    pid: placed.get(id)!.pid,
  });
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
        const pid = await machine.provider.submit(block);
        placed.set(`${machine.host}:${pid}`, { machine, pid });
        return `${machine.host}:${pid}`;
      } catch (error) {
        machine.blocks--;
        throw error;
      }
    },
    async status(ids) {
      const reportsAt = async (machine: (typeof machines)[number]): Promise<[string, BlockReport][]> => {
        const here = ids.filter((id) => placed.get(id)!.machine === machine);
        // One host that is down says nothing about the others.
        return machine.provider.status(here.map((id) => at(id).pid)).then(
          (reports) => here.map((id) => [id, reports[at(id).pid]]),
          (error: Error) => here.map((id) => [id, { state: "unknown", reason: error.message }]),
        );
      };
      const asked = new Set(ids.map((id) => placed.get(id)!.machine));
      return Object.fromEntries((await Promise.all([...asked].map(reportsAt))).flat());
    },
    async cancel(id) {
      const { provider, pid } = at(id);
      placed.get(id)!.machine.blocks--;
      await provider.cancel(pid);
    },
    cancelCommand: (id) => at(id).provider.cancelCommand(at(id).pid),
    stderr: (id) => at(id).provider.stderr(at(id).pid),
    noteOf: (id) => at(id).provider.noteOf(at(id).pid),
    adopt(id, note) {
      const [, host, pid] = /^(.*):(\d+)$/.exec(id)!;
      // A host that has left the list gets no new block, but its old ones must still be released.
      const machine = machines.find((each) => each.host === host) ?? machineAt(host);
      machine.blocks++;
      placed.set(id, { machine, pid });
      return machine.provider.adopt(pid, note);
    },
  };
}
