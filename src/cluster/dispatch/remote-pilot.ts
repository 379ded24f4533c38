import { randomUUID } from "node:crypto";
import type { Handle } from "../../codec";
import { assignedVariables } from "../../support/env-vars";
import type { Load, PilotStatus, WorkerStatus } from "../../views/model";
import {
  BatchWriter,
  type Capacity,
  type Job,
  type Keep,
  type KernelAttempt,
  type TaskEnvironment,
} from "../../workers";
import type { Block } from "../blocks/fleet-block";
import type { Broker } from "../queues/broker";
import type { FileEntry, Order, ToPilot, TransferEnd } from "../queues/messages";

/** Where programs and files are is the node's own business. */
const OF_THE_MACHINE = /PATH$|^(HOME|TMPDIR|PWD)$/;

/** A node has its own environment, which `workerInit` sets up, and ours may hold secrets. It gets what the user's code has assigned. */
function forNode(environment: TaskEnvironment): TaskEnvironment {
  const names = assignedVariables().filter((name) => !OF_THE_MACHINE.test(name));
  return {
    ...environment,
    isPartial: true,
    env: Object.fromEntries(names.map((name) => [name, environment.env[name]])),
  };
}

/** An attempt that has been given to a pilot. `pilot` is cleared when that has answered, or been relieved of it. */
export interface Assignment {
  readonly attempt: KernelAttempt;
  pilot: RemotePilot | undefined;
  /** As it was sent. */
  job: Job | undefined;
  weight: number;
  isStarted: boolean;
  /** When it was heard to have started. */
  startedAt?: number;
  /** Gives back the memory and devices that it holds. */
  release?: () => void;
}

/** Keeps copies of tasks' files on a machine that does not see the kernel's, at the same paths under one root. */
export interface Mirror {
  /** Sends the inputs and makes room for the outputs. Returns the root. */
  push(inputs: string[], outputs: string[]): Promise<string>;
  /** Fetches the outputs. One that is not there is left for the check of outputs to name. */
  pull(outputs: string[]): Promise<void>;
}

/** What the kernel knows of one pilot. */
export class RemotePilot {
  readonly owed = new Map<number, Assignment>();
  /** The values that it has a copy of its own of, by id. */
  readonly held = new Map<string, WeakRef<Handle>>();
  /** The resources that its jobs could use. */
  readonly resources = new Set<string>();
  /** The calls of earlier kernels that it has and that nobody has asked for: their outputs, by key. */
  readonly kept = new Map<string, string[]>();
  readonly cameAt = Date.now();
  /** It was there before this kernel. */
  isInherited = false;
  needsPackages = false;
  /** The kernel's folders of values that it sees, that on disk first. */
  folders: string[] = [];
  mirror?: Mirror;
  weight = 0;
  workers: WorkerStatus[] = [];
  load?: Load;
  isGone = false;
  private wire = new BatchWriter(forNode);
  private readonly questions = new Map<string, (error?: string, value?: unknown) => void>();

  constructor(
    readonly id: string,
    readonly block: Block,
    readonly host: string,
    readonly slots: number,
    readonly capacity: Capacity,
    private readonly broker: Broker,
  ) {}

  /** As in the names of its workers. */
  get name(): string {
    return `${this.host}-${this.id.slice(0, 4)}`;
  }

  status(): PilotStatus {
    let heldBytes = 0;
    for (const handle of this.held.values()) heldBytes += handle.deref()?.byteLength ?? 0;
    return { name: this.name, ...this.load, heldBytes };
  }

  send(message: ToPilot): void {
    this.broker.send(this.id, message);
  }

  sendJobs(jobs: Job[], room: number): void {
    const kept: [number, Keep][] = [];
    for (const { id } of jobs) {
      const { keep } = this.owed.get(id)!.attempt;
      if (keep) kept.push([id, keep]);
    }
    try {
      this.send({ type: "jobs", batch: this.wire.wrap(jobs, undefined, room), kept });
    } catch (error) {
      this.wire = new BatchWriter(forNode);
      throw error;
    }
  }

  /** Resolves when the pilot has done it, or is gone. */
  async order(order: Order): Promise<void> {
    await this.ask(order).catch(() => {});
  }

  /** Resolves to the pilot's answer. */
  ask(order: Order, name: string = randomUUID()): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.questions.set(name, (error, value) =>
        error === undefined ? resolve(value) : reject(new Error(`${error}, on ${this.host}`)),
      );
      if (this.isGone) this.noteGone();
      else this.send({ ...order, name });
    });
  }

  /** Uploads or downloads a file of the kernel's, while the pilot does the other end by `order`. */
  async transfer(type: TransferEnd["type"], file: Omit<FileEntry, "mode">, order: Order): Promise<void> {
    const name = randomUUID();
    await Promise.all([this.broker.ask({ ...file, type, name }), this.ask(order, name)]);
  }

  noteAnswer(name: string, error?: string, value?: unknown): void {
    this.questions.get(name)?.(error, value);
    this.questions.delete(name);
  }

  noteGone(): void {
    this.isGone = true;
    this.held.clear();
    for (const name of this.questions.keys()) this.noteAnswer(name, "the pilot is gone");
  }
}
