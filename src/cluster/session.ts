import { Capacity } from "../dataflow/capacity";
import type { PoolHost } from "../executors/pool";
import { type Channel, localChannel, type Tunnel } from "../providers/common/channel";
import { megabytesOf } from "../providers/common/job-options";
import { ConfigError, type ProviderError } from "../support/errors";
import { privateFolder } from "../support/folders";
import { log } from "../support/log";
import { remember } from "../support/memo";
import { HOME_DIR, libraryVersion } from "../support/places";
import { folderOf, type Folders, makeFolder } from "../values/folders";
import { pilotScript } from "./bootstrap";
import { Broker } from "./broker";
import type { Dispatcher } from "./dispatcher";
import { type Block, Fleet } from "./fleet";
import type { FromPilot } from "./messages";
import type { ClusterOptions } from "./options";
import { RemotePilot, type Routes } from "./remote-pilot";
import { Mirror } from "./rsync";

const REMOTE_DIR = "~/.tslab-flow";
const LEAVING_MS = 3000;

/** Makes the kernel's folders of values, by which a pilot tells whether it shares a file system or a machine with us. */
function offerFolders(folders: Folders): Folders {
  for (const tier of ["disk", "memory"] as const) {
    try {
      makeFolder(folders, tier);
    } catch {
      // No pilot will see it.
    }
  }
  return { ...folders, areForeign: true };
}

export interface SessionListener {
  /** Pilots, blocks or tasks have come or gone. */
  changed(): void;
  /** The session is of no more use. */
  broken(error: unknown): void;
  hopeless(error: ProviderError): void;
}

/** One life of a cluster: its queues, its blocks and their pilots. */
export class Session {
  readonly fleet: Fleet;
  /** What a pilot has turned out to have. */
  workersPerPilot?: number;
  private readonly starting: Promise<Broker>;
  private broker?: Broker;
  private readonly isMirrored: boolean;
  /** None if the nodes are known not to see them. */
  private readonly folders: Folders | undefined;
  private readonly tunnels = new Map<Channel, Promise<Tunnel>>();
  private readonly mirrors = new Map<Channel, Mirror>();

  constructor(
    private readonly host: PoolHost,
    private readonly options: ClusterOptions,
    private readonly dispatcher: Dispatcher,
    private readonly listener: SessionListener,
  ) {
    const { provider, redis, address, heartbeatTimeout = 30_000, startTimeout = 300_000 } = options;
    this.isMirrored = options.staging?.some(({ schemes }) => schemes.includes("file")) ?? false;
    this.folders = this.isMirrored ? undefined : offerFolders(host.values.folders);
    const pilotOf = (id: string): RemotePilot | undefined => dispatcher.pilots.get(id);
    this.starting = Broker.start(
      { url: redis, bind: provider.isTunnelled ? undefined : address, patience: heartbeatTimeout },
      {
        message: (id, message) => this.receive(id, message),
        silent: (id) =>
          pilotOf(id) ? this.dropPilot(pilotOf(id)!, false, "stopped answering") : this.broker!.forget(id),
        broken: listener.broken,
      },
    );
    this.starting.then((broker) => ((this.broker = broker), listener.changed()), listener.broken);
    this.fleet = new Fleet(
      provider,
      { workingDir: (channel) => this.workingDir(channel), flowDir: host.dir(), startTimeout },
      {
        script: (block, channel) => this.script(block, channel),
        hopeless: listener.hopeless,
        gone: (block, wasTaken) => {
          for (const pilot of this.pilotsOf(block))
            this.dropPilot(pilot, wasTaken, wasTaken ? "was taken away" : "ended");
        },
      },
    );
  }

  get isReady(): boolean {
    return this.broker !== undefined;
  }

  pilotsOf(block: Block): RemotePilot[] {
    return [...this.dispatcher.pilots.values()].filter((pilot) => pilot.block === block);
  }

  hold(isHeld: boolean): void {
    this.broker?.hold(isHeld);
  }

  release(block: Block): void {
    this.fleet.release(block);
    for (const pilot of this.pilotsOf(block)) this.dropPilot(pilot, true, "was released");
  }

  async close(): Promise<void> {
    for (const block of this.fleet.blocks) this.release(block);
    await this.fleet.releaseAll();
    for (const tunnel of this.tunnels.values()) await tunnel.then((open) => open.close()).catch(() => {});
    await this.starting.then((broker) => broker.close()).catch(() => {});
  }

  private workingDir(channel: Channel = localChannel): string {
    return (
      this.options.workingDir ??
      (channel === localChannel ? privateFolder(this.host.dir(), "cluster") : REMOTE_DIR)
    );
  }

  private async script(block: Block, channel?: Channel): Promise<string> {
    const {
      provider,
      address,
      workersPerNode,
      coresPerWorker = 1,
      memoryPerWorker,
      prefetch = 0,
      isolation = "threads",
    } = this.options;
    const { access } = this.broker!;
    const url = new URL(access.url);
    if (channel?.tunnel) {
      const isUsable = await this.tunnels.get(channel)?.then(
        (tunnel) => tunnel.isOpen(),
        () => false,
      );
      if (isUsable === false) this.tunnels.delete(channel);
      const target = { host: url.hostname, port: Number(url.port || 6379) };
      url.port = String(
        (await remember(this.tunnels, channel, () => channel.tunnel!(target, address !== undefined))).port,
      );
      url.hostname = "127.0.0.1";
    }
    if (address) url.hostname = address.includes(":") ? `[${address}]` : address;
    const workers = {
      workers: workersPerNode,
      cores: provider.coresPerNode,
      coresPerWorker,
      gpus: this.options.gpus,
      memory: this.options.memory,
      bytesPerWorker: memoryPerWorker ? megabytesOf(memoryPerWorker) * 2 ** 20 : undefined,
    };
    const places = {
      home: HOME_DIR,
      workingDir: this.options.workingDir ?? REMOTE_DIR,
      folders: this.folders,
    };
    return pilotScript(
      {
        ...access,
        url: url.href,
        block: block.name,
        label: this.host.label,
        isolation,
        prefetch,
        ...places,
        ...workers,
      },
      this.options.pilotCommand,
    );
  }

  private receive(id: string, message: FromPilot): void {
    const pilot = this.dispatcher.pilots.get(id);
    if (message.type === "hello") this.greet(id, message);
    else if (pilot && message.type === "evicted") this.dropPilot(pilot, true, "was taken away");
    else if (pilot && message.type !== "evicted") this.dispatcher.receive(pilot, message);
    this.listener.changed();
  }

  private greet(
    id: string,
    { version, block: name, host, workers, sees, supply }: FromPilot & { type: "hello" },
  ): void {
    const block = this.fleet.named(name);
    if (!block) return this.dismiss(id, "its block has been released.");
    if (version !== libraryVersion()) {
      const why = `its pilot has tslab-flow ${version}, and the kernel has ${libraryVersion()}. Install the same version, or leave out \`pilotCommand\`.`;
      this.dismiss(id, why);
      return this.fleet.lose(block, why);
    }
    const { channel } = block;
    const { isMirrored, broker } = this;
    if (isMirrored && !channel)
      return this.listener.broken(
        new ConfigError(
          `staging.rsync() needs a provider with a channel, and ${this.options.provider.name} has none.`,
        ),
      );
    const mirror = isMirrored
      ? remember(this.mirrors, channel!, () => new Mirror(channel!, this.workingDir(channel)))
      : undefined;
    const slots = workers + (this.options.prefetch ?? 0);
    const routes: Routes = {
      send: (messages) => broker!.send(id, messages),
      transfer: (end) => broker!.transfer(end),
      folders: sees.map((tier) => folderOf(this.folders!, tier)),
      mirror,
    };
    this.dispatcher.pilots.set(id, new RemotePilot(id, block, host, slots, routes, new Capacity(supply)));
    this.workersPerPilot = workers;
    this.fleet.noteStarted(block);
    log("info", "pilot started", { block: block.id, host, workers });
  }

  private dismiss(id: string, why: string): void {
    this.broker!.send(id, [{ type: "leave", why }]);
    this.broker!.forget(id);
  }

  private dropPilot(pilot: RemotePilot, wasTaken: boolean, how: string): void {
    this.dismiss(pilot.id, `the kernel has let it go, since it ${how}.`);
    this.dispatcher.drop(pilot, wasTaken, how);
    // One that is cut off may write on until it has noticed.
    for (const ms of pilot.routes.folders.length > 0
      ? [0, LEAVING_MS, this.broker!.access.patience + LEAVING_MS]
      : [])
      setTimeout(() => this.host.values.removeStrays(pilot.id), ms).unref();
    if (this.pilotsOf(pilot.block).length === 0)
      this.fleet.lose(pilot.block, `its last pilot ${how}`, wasTaken);
    this.listener.changed();
  }
}
