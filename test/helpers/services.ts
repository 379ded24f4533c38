import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { expect, vi } from "vitest";
import { freePorts } from "../../dist/support/system/ports.js";
import { findProgram } from "../../dist/support/system/programs.js";
import { tempFolder, writeFiles } from "./folders";
import { lacks, unmet } from "./processes";
import { serveProgram } from "./servers";

export const needsRoot = (what) =>
  unmet(process.getuid?.() === 0, `${what} can be started for tests only by root.`);

export const lacksSlurm = () => lacks("slurmd", "slurmd slurmctld slurm-client munge") || needsRoot("Slurm");
export const lacksSsh = () => lacks("sshd", "openssh-server") || needsRoot("sshd");

export const lacksMicromamba = () =>
  unmet(findProgram("micromamba"), "micromamba, which fetches Kubernetes and HTCondor, is not on PATH.");

export const printed = (program, ...args) => execFileSync(program, args, { encoding: "utf8", stdio: "pipe" });

export async function serveRedis(port, ...args) {
  return serveProgram(
    "redis-server",
    ["--bind", "127.0.0.1", "--port", port, "--save", "", ...args],
    /Ready to accept/,
    { cwd: tempFolder() },
  );
}

/** Slurm with the nodes n1 and n2, both on this host. Sets SLURM_CONF. */
export async function serveSlurm() {
  const dir = tempFolder();
  const [controller, ...ports] = await freePorts(3);
  const host = os.hostname().split(".")[0];
  const settings = {
    ClusterName: "test",
    SlurmctldHost: `${host}(127.0.0.1)`,
    SlurmctldPort: controller,
    SlurmUser: "root",
    SlurmdUser: "root",
    AuthInfo: `socket=${dir}/munge.sock`,
    CommunicationParameters: "NoCtldInAddrAny,NoInAddrAny",
    StateSaveLocation: `${dir}/state`,
    SlurmdSpoolDir: `${dir}/spool-%n`,
    SlurmctldPidFile: `${dir}/slurmctld.pid`,
    SlurmdPidFile: `${dir}/slurmd-%n.pid`,
    ProctrackType: "proctrack/linuxproc",
    TaskPlugin: "task/none",
    MpiDefault: "none",
    MailProg: "/bin/true",
    SelectType: "select/cons_tres",
    SelectTypeParameters: "CR_CPU",
    SchedulerParameters: "batch_sched_delay=0,sched_min_interval=0,sched_interval=1",
    SlurmdParameters: "config_overrides",
    ReturnToService: 2,
    KillWait: 2,
    DefMemPerCPU: 100,
  };
  const lines = [
    ...Object.entries(settings).map((pair) => pair.join("=")),
    ...ports.map(
      (port, n) =>
        `NodeName=n${n + 1} NodeHostname=${host} NodeAddr=127.0.0.1 Port=${port} CPUs=4 RealMemory=4000`,
    ),
    "PartitionName=debug Nodes=n1,n2 Default=YES MaxTime=INFINITE State=UP",
  ];
  writeFiles(dir, { "slurm.conf": `${lines.join("\n")}\n` });
  fs.writeFileSync(`${dir}/munge.key`, randomBytes(128), { mode: 0o600 });
  process.env.SLURM_CONF = `${dir}/slurm.conf`;
  const files = ["key-file=munge.key", "socket=munge.sock", "pid-file=munge.pid", "seed-file=munge.seed"].map(
    (flag) => `--${flag.replace("=", `=${dir}/`)}`,
  );
  await serveProgram("munged", ["--foreground", "--force", ...files], /Created \d+ work thread/);
  await serveProgram("slurmctld", ["-D", "-c"], /Running as primary controller/);
  await Promise.all(["n1", "n2"].map((node) => serveProgram("slurmd", ["-D", "-N", node], /slurmd started/)));
  await vi.waitFor(() => expect(printed("sinfo", "-h", "-o", "%D %t")).toBe("2 idle\n"), {
    timeout: 30_000,
    interval: 200,
  });
}

/** An sshd, and a client configuration in which it is both `alpha` and `beta`. `stranger` is the same with an unknown key. Logins get `variables`. */
export async function serveSsh(variables = "") {
  const dir = tempFolder();
  const [port] = await freePorts(1);
  for (const name of ["host", "user"])
    printed("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path.join(dir, name));
  const server = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${dir}/host`,
    `AuthorizedKeysFile ${dir}/user.pub`,
    "UsePAM no",
    "StrictModes no",
    "PidFile none",
    // By default it turns the eleventh away only by chance.
    "MaxStartups 10",
    // Commands on loopback are too quick for ten to overlap.
    "MaxSessions 5",
    // The real home's start-up files would run before every command.
    `SetEnv HOME=${dir} ${variables}`,
  ];
  const common = `HostName 127.0.0.1\nPort ${port}\nIdentitiesOnly yes\nUserKnownHostsFile ${dir}/known\nGlobalKnownHostsFile /dev/null`;
  writeFiles(dir, {
    "sshd.conf": server.join("\n"),
    known: `test ${fs.readFileSync(`${dir}/host.pub`, "utf8")}`,
    config: [
      `Host alpha beta behind stranger\nIdentityFile ${dir}/user`,
      "Host stranger\nHostKeyAlias other\nStrictHostKeyChecking no",
      "Host behind\nProxyJump alpha",
      `Host interactive\nIdentityFile /dev/null\nControlPath ${dir}/shared`,
      `Host *\nHostKeyAlias test\n${common}`,
    ].join("\n"),
  });
  fs.mkdirSync("/run/sshd", { recursive: true });
  await serveProgram(findProgram("sshd"), ["-D", "-e", "-f", `${dir}/sshd.conf`], /Server listening/);
  return { configFile: `${dir}/config`, key: `${dir}/user`, port };
}
