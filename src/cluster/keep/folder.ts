// A kept cluster's folder, through which its keeper, its kernels and the command line know of each other.
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ConfigError } from "../../support/errors";
import { readJson } from "../../support/json-file";
import { statOf } from "../../support/stat";
import { isRunning, type ProcessMark } from "../../support/system/process-mark";
import { errorCode } from "../../support/text";
import type { KeptBlock } from "../blocks/fleet-block";
import type { SshOptions } from "../providers/common/ssh-channel";
import type { RedisOptions } from "../queues/access";
import type { QueueAccess } from "../queues/messages";

/** The format of all the folder's files. */
export const KEPT_VERSION = 1;
export const POLL_MS = 50;
/** A keeper on another machine is known only by the date of its report. */
const SILENCE_MS = 30_000;
const ENDING_MS = 120_000;

export interface TunnelOptions {
  ssh: SshOptions;
  target: { host: string; port: number };
  isPublic: boolean;
}

/** What the present kernel wants of the keeper. */
export interface Plan {
  version: number;
  name: string;
  provider: string;
  /** Of the library's version, and the options that blocks and pilots are made by. */
  signature: string;
  keepAlive: number;
  redis: RedisOptions;
  blocks: KeptBlock[];
  /** Each is the JSON of a `TunnelOptions`. */
  tunnels: string[];
}

/** What the keeper has to say. It holds the cluster's secrets. */
export interface KeeperReport {
  process: ProcessMark;
  access?: QueueAccess;
  error?: string;
  tunnels: Record<string, { port?: number; error?: string }>;
  running: number;
  finished: number;
  /** When it will end the cluster, if it has no kernel and no work. */
  endsAt?: number;
}

/** Who has the cluster. The last life is the keeper's own, so that no kernel takes over what is being ended. */
export interface Life {
  number: number;
  process: ProcessMark;
  isEnd?: boolean;
}

export const CLUSTERS = "clusters";

export class KeptFolder {
  constructor(readonly path: string) {}

  /** `dir` is the library's folder. */
  static of(dir: string, name: string): KeptFolder {
    return new KeptFolder(path.join(dir, CLUSTERS, encodeURIComponent(name).replaceAll(".", "%2E")));
  }

  static allIn(dir: string): KeptFolder[] {
    const parent = path.join(dir, CLUSTERS);
    const entries = fs.existsSync(parent) ? fs.readdirSync(parent, { withFileTypes: true }) : [];
    return entries
      .filter((entry) => entry.isDirectory())
      .map(({ name }) => new KeptFolder(path.join(parent, name)));
  }

  plan(): Plan | undefined {
    const plan = readJson<Plan>(this.at("plan.json"));
    if (plan && plan.version > KEPT_VERSION)
      throw new ConfigError(
        `The cluster "${plan.name}" is kept by a newer tslab-flow. Upgrade this one, or stop the cluster with that.`,
      );
    return plan;
  }

  report(): KeeperReport | undefined {
    return readJson(this.at("report.json"));
  }

  write(name: "plan" | "report", content: Plan | KeeperReport): void {
    const partial = this.at(`${name}-${process.pid}.part`);
    fs.writeFileSync(partial, JSON.stringify(content), { mode: 0o600 });
    fs.renameSync(partial, this.at(`${name}.json`));
  }

  lastLife(): Life | undefined {
    const numbers = this.names().flatMap((name) => /^life-(\d+)\.json$/.exec(name)?.[1] ?? []);
    return readJson(this.at(`life-${Math.max(...numbers.map(Number))}.json`));
  }

  /** Of all who try for one number, one succeeds. */
  claim(life: Life): boolean {
    const partial = this.at(`life-${process.pid}.part`);
    try {
      fs.writeFileSync(partial, JSON.stringify(life), { mode: 0o600 });
      fs.linkSync(partial, this.at(`life-${life.number}.json`));
      return true;
    } catch (error) {
      if (errorCode(error) === "EEXIST" || errorCode(error) === "ENOENT") return false;
      throw error;
    } finally {
      fs.rmSync(partial, { force: true });
    }
  }

  hasKeeper(report = this.report()): boolean {
    if (!report) return false;
    return (
      isRunning(report.process) ?? Date.now() - (statOf(this.at("report.json"))?.mtimeMs ?? 0) < SILENCE_MS
    );
  }

  get isToStop(): boolean {
    return this.names().includes("stop") || !fs.existsSync(this.path);
  }

  /** Has the keeper end everything, and waits for that. */
  async stop(): Promise<void> {
    const report = this.report();
    const isStillThere = (): boolean =>
      this.report()?.process.pid === report?.process.pid && this.hasKeeper();
    if (!this.hasKeeper(report)) return this.remove();
    try {
      fs.writeFileSync(this.at("stop"), "");
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
    }
    for (const deadline = Date.now() + ENDING_MS; isStillThere(); await sleep(POLL_MS))
      if (Date.now() > deadline)
        throw new ConfigError(
          `The keeper of ${this.path}, process ${report!.process.pid}, has not ended. End it by hand, and its blocks go with it.`,
        );
  }

  /** In one step, so that nobody makes a claim in half a folder. */
  remove(): void {
    const aside = path.join(path.dirname(this.path), `.gone-${process.pid}`);
    try {
      fs.renameSync(this.path, aside);
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
    }
    fs.rmSync(aside, { recursive: true, force: true });
  }

  private at(name: string): string {
    return path.join(this.path, name);
  }

  private names(): string[] {
    try {
      return fs.readdirSync(this.path);
    } catch {
      return [];
    }
  }
}
