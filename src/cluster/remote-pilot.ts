import type { KernelAttempt } from "../executors/pool";
import type { WorkerStatus } from "../model/kernel-status";
import { assignedVariables } from "../support/environment";
import type { Handle } from "../values/bytes";
import type { Job } from "../worker/protocol";
import { BatchWriter } from "../worker/wire";
import type { World } from "../worker/world";
import type { Block } from "./fleet";
import type { ToPilot, Transfer } from "./messages";
import type { Mirror } from "./rsync";

/** Where programs and files are is the node's own business. */
const OF_THE_MACHINE = /PATH$|^(HOME|TMPDIR|PWD)$/;

/** A node has its own environment, which `workerInit` sets up, and ours may hold secrets. It gets what the user's code has assigned. */
function forNode(world: World): World {
  const names = assignedVariables().filter((name) => !OF_THE_MACHINE.test(name));
  return { ...world, isPartial: true, env: Object.fromEntries(names.map((name) => [name, world.env[name]])) };
}

/** An attempt that has been given to a pilot. `pilot` is cleared when that has answered, or been relieved of it. */
export interface Assignment {
  readonly attempt: KernelAttempt;
  pilot: RemotePilot | undefined;
  /** As it was sent. */
  job: Job | undefined;
  weight: number;
  isStarted: boolean;
}

/** The ways between the kernel and one pilot. */
export interface Routes {
  send(messages: ToPilot[]): void;
  /** Does the kernel's end of a transfer. */
  transfer(end: Transfer): Promise<void>;
  /** The kernel's folders of values that the pilot sees, that on disk first. */
  readonly folders: string[];
  readonly mirror: Mirror | undefined;
}

/** What the kernel knows of one pilot. */
export class RemotePilot {
  readonly owed = new Map<number, Assignment>();
  /** The values that it has a copy of its own of, by id. */
  readonly held = new Map<string, WeakRef<Handle>>();
  weight = 0;
  workers: WorkerStatus[] = [];
  isGone = false;
  private wire = new BatchWriter(forNode);
  private readonly questions = new Map<string, (error?: string) => void>();

  constructor(
    readonly id: string,
    readonly block: Block,
    readonly host: string,
    readonly slots: number,
    readonly routes: Routes,
  ) {}

  sendJobs(jobs: Job[], room: number): void {
    try {
      this.routes.send([{ type: "jobs", batch: this.wire.wrap(jobs, undefined, room) }]);
    } catch (error) {
      this.wire = new BatchWriter(forNode);
      throw error;
    }
  }

  /** Has the pilot do its end of a transfer. */
  transfer(end: Transfer): Promise<void> {
    return new Promise((resolve, reject) => {
      this.questions.set(end.name, (error) =>
        error === undefined ? resolve() : reject(new Error(`${error}, on ${this.host}`)),
      );
      if (this.isGone) this.noteGone();
      else this.routes.send([end]);
    });
  }

  noteTransferred(name: string, error?: string): void {
    this.questions.get(name)?.(error);
    this.questions.delete(name);
  }

  noteGone(): void {
    this.isGone = true;
    this.held.clear();
    for (const name of this.questions.keys()) this.noteTransferred(name, "the pilot is gone");
  }
}
