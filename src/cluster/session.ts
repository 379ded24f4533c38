import { existsSync } from "node:fs";
import { folderOf, type Folders, makeFolder } from "../codec";
import type { ProviderError } from "../support/errors";
import { privateFolder } from "../support/folders";
import { log } from "../support/log";
import { remember } from "../support/memo";
import { libraryVersion, PROJECT_DIR } from "../support/paths";
import { Capacity, type PoolHost } from "../workers";
import { Fleet } from "./blocks/fleet";
import type { Block } from "./blocks/fleet-block";
import { walltimeOf } from "./blocks/walltime";
import type { Dispatcher } from "./dispatch/dispatcher";
import { RemotePilot } from "./dispatch/remote-pilot";
import { Lease } from "./keep/lease";
import type { ClusterOptions } from "./options";
import { pilotScript } from "./pilot/bootstrap";
import { type Channel, localChannel, type Tunnel } from "./providers/common/channel";
import { megabytesOf } from "./providers/common/job-options";
import type { SshOptions } from "./providers/common/ssh-channel";
import { openQueues, type QueueSession } from "./queues/access";
import { Broker } from "./queues/broker";
import type { FromPilot, PilotSettings } from "./queues/messages";
import { QueueMirror } from "./transfer/queue-mirror";
import { RsyncMirror } from "./transfer/rsync";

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
  /** Resolves when the pilots of earlier kernels have said what they have, or are gone. */
  readonly takenOver: Promise<void>;
  /** For a cluster that outlives the kernel. */
  readonly lease: Lease | undefined;
  private readonly queues: Promise<QueueSession>;
  private readonly starting: Promise<Broker>;
  /** The pilots of earlier kernels that have yet to say hello, and the names of their blocks. */
  private awaited = new Map<string, string>();
  private settleTakeover!: { resolve(): void; reject(error: unknown): void };
  private broker?: Broker;
  private readonly isMirrored: boolean;
  /** None if the nodes are known not to see them. */
  private readonly folders: Folders | undefined;
  private readonly tunnels = new Map<Channel, Promise<Tunnel>>();
  private readonly mirrors = new Map<Channel, RsyncMirror>();

  constructor(
    private readonly host: PoolHost,
    private readonly options: ClusterOptions,
    private readonly dispatcher: Dispatcher,
    private readonly listener: SessionListener,
  ) {
    const { provider, redis, address, heartbeatTimeout = 30_000, startTimeout = 300_000 } = options;
    this.isMirrored = options.staging?.some(({ schemes }) => schemes.includes("file")) ?? false;
    const isKept = options.keepAlive !== undefined;
    // The kernel's folders of values go when it does.
    this.folders = this.isMirrored || isKept ? undefined : offerFolders(host.values.folders);
    this.fleet = new Fleet(
      provider,
      { workingDir: (channel) => this.workingDir(channel), flowDir: host.dir(), startTimeout, isKept },
      {
        script: (block, channel) => this.script(block, channel),
        hopeless: listener.hopeless,
        changed: () => this.lease?.noteBlocks(this.fleet.kept()),
        gone: (block, wasTaken) => {
          for (const pilot of this.pilotsOf(block))
            this.dropPilot(pilot, wasTaken, wasTaken ? "was taken away" : "ended");
          this.awaitNoMore();
        },
      },
    );
    const bind = provider.isTunnelled ? undefined : address;
    const wanted = { url: redis, bind, patience: heartbeatTimeout };
    this.lease = isKept ? new Lease(host.dir(), options.name ?? host.label, options, wanted) : undefined;
    this.takenOver = new Promise((resolve, reject) => (this.settleTakeover = { resolve, reject }));
    this.takenOver.catch(() => {});
    this.queues = this.lease?.take() ?? openQueues(wanted);
    this.starting = this.queues.then((queues) => this.connect(queues));
    this.starting.then(listener.changed, (error) => this.break(error));
  }

  get isReady(): boolean {
    return this.broker !== undefined && this.awaited.size === 0;
  }

  pilotsOf(block: Block): RemotePilot[] {
    return this.dispatcher.roster.ofBlock(block);
  }

  hold(isHeld: boolean): void {
    this.broker?.hold(isHeld);
  }

  release(block: Block): void {
    this.fleet.release(block);
    for (const pilot of this.pilotsOf(block)) this.dropPilot(pilot, true, "was released");
  }

  async close(): Promise<void> {
    this.settleTakeover.resolve();
    if (this.lease) this.lease.isRetired = true;
    // At once, so that their tasks are back in the queue when the pool fails those.
    this.releaseBlocks();
    // Blocks may yet be taken over.
    if (this.lease) await this.starting.catch(() => {}).then(() => this.releaseBlocks());
    await this.fleet.releaseAll();
    for (const tunnel of this.tunnels.values()) await tunnel.then((open) => open.close()).catch(() => {});
    await this.starting.then((broker) => broker.close()).catch(() => {});
    await this.queues.then((queues) => queues.end()).catch(() => {});
  }

  /** Leaves the blocks and their work to the keeper. */
  leave(): void {
    void this.starting.then((broker) => broker.abandon()).catch(() => {});
    this.broker?.abandon();
  }

  break(error: unknown): void {
    this.settleTakeover.reject(error);
    this.listener.broken(error);
  }

  private releaseBlocks(): void {
    for (const block of this.fleet.blocks) this.release(block);
  }

  private async connect(queues: QueueSession): Promise<Broker> {
    const pilotOf = (id: string): RemotePilot | undefined => this.dispatcher.roster.pilots.get(id);
    this.fleet.adopt(this.lease?.plan.blocks ?? []);
    return Broker.start(queues, {
      ready: (broker, inherited) => {
        [this.broker, this.awaited] = [broker, inherited];
        this.awaitNoMore();
      },
      message: (id, message) => this.receive(id, message),
      vitals: (id, { workers, load }) => Object.assign(pilotOf(id) ?? {}, { workers, load }),
      silent: (id, name = "") => {
        const block = this.fleet.named(name);
        if (pilotOf(id)) this.dropPilot(pilotOf(id)!, false, "stopped answering");
        else this.broker!.forget(id);
        this.awaitNoMore(id);
        if (block && this.pilotsOf(block).length === 0)
          this.fleet.lose(block, "its last pilot stopped answering");
      },
      broken: (error) => this.break(error),
    });
  }

  private awaitNoMore(id?: string): void {
    if (id) this.awaited.delete(id);
    else for (const [each, block] of this.awaited) if (!this.fleet.named(block)) this.awaited.delete(each);
    if (this.isReady) this.settleTakeover.resolve();
  }

  private async tunnelPort(channel: Channel, target: { host: string; port: number }): Promise<number> {
    const isPublic = this.options.address !== undefined;
    if (this.lease) return this.lease.tunnel({ ssh: channel.settings as SshOptions, target, isPublic });
    const isUsable = await this.tunnels.get(channel)?.then(
      (tunnel) => tunnel.isOpen(),
      () => false,
    );
    if (isUsable === false) this.tunnels.delete(channel);
    return (await remember(this.tunnels, channel, () => channel.tunnel!(target, isPublic))).port;
  }

  /** A folder that is this kernel's alone or, where that cannot be made, the notebook's. */
  private landmark(): string {
    const own = folderOf(offerFolders(this.host.values.folders), "disk");
    return existsSync(own) ? own : PROJECT_DIR;
  }

  private workingDir(channel: Channel = localChannel): string {
    return (
      this.options.workingDir ??
      (channel === localChannel ? privateFolder(this.host.dir(), "cluster") : REMOTE_DIR)
    );
  }

  private async script(block: Block, channel?: Channel): Promise<string> {
    const { options } = this;
    const { address, memoryPerWorker } = options;
    const { access } = this.broker!;
    const url = new URL(access.url);
    if (channel?.tunnel) {
      const target = { host: url.hostname, port: Number(url.port || 6379) };
      url.port = String(await this.tunnelPort(channel, target));
      url.hostname = "127.0.0.1";
    }
    if (address) url.hostname = address.includes(":") ? `[${address}]` : address;
    const settings: PilotSettings = {
      ...access,
      url: url.href,
      block: block.name,
      label: this.host.label,
      isolation: options.isolation ?? "threads",
      prefetch: options.prefetch ?? 0,
      keepAlive: options.keepAlive,
      projectDir: PROJECT_DIR,
      workingDir: options.workingDir ?? REMOTE_DIR,
      folders: this.folders,
      landmark: this.lease?.folder.path ?? this.landmark(),
      workers: options.workersPerNode,
      cores: options.provider.coresPerNode,
      coresPerWorker: options.coresPerWorker ?? 1,
      gpus: options.gpus,
      memory: options.memory,
      bytesPerWorker: memoryPerWorker ? megabytesOf(memoryPerWorker) * 2 ** 20 : undefined,
    };
    return pilotScript(settings, options.pilotCommand);
  }

  private receive(id: string, message: FromPilot): void {
    const pilot = this.dispatcher.roster.pilots.get(id);
    if (message.type === "hello") this.greet(id, message);
    else if (pilot && message.type === "evicted") this.dropPilot(pilot, true, "was taken away");
    else if (pilot && message.type !== "evicted") this.dispatcher.receive(pilot, message);
    if (message.type === "kept") this.awaitNoMore(id);
    this.listener.changed();
  }

  private greet(id: string, hello: FromPilot & { type: "hello" }): void {
    const { version, block: name, host, workers, sees, supply, isApart } = hello;
    const block = this.fleet.named(name);
    if (!block) return this.dismiss(id, "its block has been released.");
    if (version !== libraryVersion()) {
      const why = `its pilot has tslab-flow ${version}, and the kernel has ${libraryVersion()}. Install the same version, or leave out \`pilotCommand\`.`;
      this.dismiss(id, why);
      return this.fleet.lose(block, why);
    }
    const slots = workers + (this.options.prefetch ?? 0);
    const pilot = new RemotePilot(id, block, host, slots, new Capacity(supply), this.broker!);
    pilot.folders = sees.map((tier) => folderOf(this.folders!, tier));
    [pilot.isInherited, pilot.needsPackages] = [this.awaited.has(id), isApart];
    const { channel } = block;
    if (channel && this.isMirrored)
      pilot.mirror = remember(
        this.mirrors,
        channel,
        () => new RsyncMirror(channel, this.workingDir(channel)),
      );
    else if (!channel && (isApart || this.isMirrored)) pilot.mirror = new QueueMirror(pilot);
    this.dispatcher.roster.add(pilot);
    this.workersPerPilot = workers;
    this.fleet.noteStarted(block);
    this.lease?.noteBlocks(this.fleet.kept());
    log("info", "pilot started", { block: block.id, host, workers });
  }

  private dismiss(id: string, why: string): void {
    this.broker!.send(id, { type: "leave", why });
    this.broker!.forget(id);
  }

  private dropPilot(pilot: RemotePilot, wasTaken: boolean, how: string): void {
    this.dismiss(pilot.id, `the kernel has let it go, since it ${how}.`);
    this.dispatcher.drop(pilot, { wasTaken, how, walltime: walltimeOf(this.options.provider) });
    // One that is cut off may write on until it has noticed.
    if (pilot.folders.length > 0)
      for (const ms of [0, LEAVING_MS, this.broker!.access.patience + LEAVING_MS])
        setTimeout(() => this.host.values.removeStrays(pilot.id), ms).unref();
    if (this.pilotsOf(pilot.block).length === 0)
      this.fleet.lose(pilot.block, `its last pilot ${how}`, wasTaken);
    this.listener.changed();
  }
}
