import type { ChildProcess } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { ProviderError } from "../../support/errors";
import { log } from "../../support/log";
import { killGuarded, spawnGuarded } from "../../support/system/guarded-process";
import { freePorts } from "../../support/system/ports";
import { findProgram } from "../../support/system/programs";
import { IS_WINDOWS } from "../../support/system/windows";
import { messageOf } from "../../support/text";
import { NOT_ON_WINDOWS } from "../providers/common/channel";
import { failureToStart } from "../providers/common/service";
import { addressesOf } from "./addresses";

const START_WAIT_MS = 15_000;

export const findRedis = (): string | undefined =>
  findProgram("redis-server") ?? findProgram("valkey-server");

/** A Redis for one cluster. It keeps nothing on disk, ends with this process, and is started again if it dies. */
export class PrivateRedis {
  private readonly password = randomBytes(24).toString("hex");
  private child?: ChildProcess;
  private isStopped = false;

  private constructor(
    private readonly program: string,
    private readonly addresses: string[],
    private readonly port: number,
  ) {}

  /** It listens on loopback, and on `address` too if that is given. */
  static async start(address?: string): Promise<PrivateRedis> {
    if (IS_WINDOWS) throw new ProviderError(NOT_ON_WINDOWS);
    const program = findRedis();
    if (!program) {
      throw new ProviderError(
        "cluster() needs redis-server or valkey-server on PATH, and neither is there.\n" +
          "Install one (apt install redis-server, brew install valkey, or conda install redis-server), start Jupyter with `tslab-flow lab`, which fetches one, or give cluster() the URL of a running one as `redis`.",
      );
    }
    const addresses = new Set(["127.0.0.1", ...(address ? await addressesOf(address) : [])]);
    const redis = new PrivateRedis(program, [...addresses], (await freePorts(1))[0]);
    await redis.launch();
    return redis;
  }

  get url(): string {
    return `redis://:${this.password}@127.0.0.1:${this.port}`;
  }

  async stop(): Promise<void> {
    const { child } = this;
    this.isStopped = true;
    if (!child || child.exitCode !== null || child.signalCode !== null) return;
    child.ref();
    killGuarded(child);
    await once(child, "exit");
  }

  private async launch(): Promise<void> {
    // The settings go through standard input, to keep the password off the command line.
    const child = (this.child = spawnGuarded([this.program, "-"], ["pipe", "pipe", "pipe"], {}));
    const settings = [
      `port ${this.port}`,
      `bind ${this.addresses.join(" ")}`,
      `requirepass ${this.password}`,
      'save ""',
      "appendonly no",
      "maxmemory-policy noeviction",
    ];
    child.stdin!.on("error", () => {}).end(`${settings.join("\n")}\n`);
    const failure = await failureToStart(child, /ready to accept/i, START_WAIT_MS);
    if (failure) {
      const said = (failure.stdout + failure.stderr).replaceAll(this.password, "***").trim().split("\n");
      const advice = this.addresses.length > 1 ? "\n`address` must be one of this machine's own." : "";
      throw new ProviderError(`${this.program} did not start: ${said.slice(-3).join("\n")}${advice}`);
    }
    log("info", "redis started", { redisPid: child.pid, port: this.port });
    child.once("exit", () => {
      killGuarded(child);
      if (!this.isStopped)
        this.launch().catch((error) =>
          log("warn", "redis could not be started again", { why: messageOf(error) }),
        );
    });
  }
}
