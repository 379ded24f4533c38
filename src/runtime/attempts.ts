import { encode } from "../codec/encode";
import { codeOf, type Graph, type Identity, type Packed } from "../codec/graph";
import { pack } from "../codec/pack";
import type { Attempt, Ending } from "../executors/pool";
import type { ShellSettings } from "../shell/run";
import type { Call, WorkerStaging } from "../worker/perform";
import type { Job } from "../worker/protocol";
import { callInKernel } from "./snapshot";
import type { Task } from "./task";

export interface AttemptListener {
  started(worker: string): void;
  requeued(): void;
  ended(ending: Ending): void;
}

function identitiesIn({ identities, shared }: Packed): Identity[] {
  return identities.concat(...shared.map(({ packed }) => identitiesIn(packed)));
}

/** A task's call, in whichever form its executor asks for. */
export class CallAttempt implements Attempt {
  readonly id: number;
  readonly name: string;
  readonly timeout: number | undefined;
  private sent: Identity[] = [];

  constructor(
    private readonly task: Task,
    private readonly graph: Graph,
    readonly shell: ShellSettings | undefined,
    private readonly staging: WorkerStaging | undefined,
    private readonly listener: AttemptListener,
  ) {
    this.id = task.id;
    this.name = task.spec.name;
    this.timeout = task.options.timeout;
  }

  job(): Job {
    const { id, name, shell, graph } = this;
    const call = pack(graph.root);
    this.sent = identitiesIn(call);
    const readsEnvironment =
      shell ||
      graph.named.some((node) => node.tag === "function" && codeOf(node).hazards.includes("environment"));
    const wording = () => ({
      subject: "a stager",
      goal: "sent to a worker",
      remedy: 'Let it run with { where: "kernel" }.',
    });
    const staging =
      this.staging && pack(encode(this.staging, "staging", { functions: "ship", wording }).root);
    return {
      id,
      name,
      shell,
      call,
      staging,
      cwd: process.cwd(),
      env: readsEnvironment ? { ...process.env } : undefined,
    };
  }

  call(): Call {
    return callInKernel(this.task, this.graph);
  }

  relink(value: Packed): Packed {
    if (value.identities.length === 0) return value;
    const byId = new Map(this.sent.map((identity) => [identity.id, identity]));
    return { ...value, identities: value.identities.map((identity) => byId.get(identity.id) ?? identity) };
  }

  started(worker: string): void {
    this.listener.started(worker);
  }

  requeued(): void {
    this.listener.requeued();
  }

  ended(ending: Ending): void {
    this.listener.ended(ending);
  }
}
