import { encode, partsOfCall } from "../codec/encode";
import {
  codeOf,
  type Field,
  type Graph,
  type Identity,
  isAllText,
  Node,
  type Packed,
  settled,
} from "../codec/graph";
import { pack, unpack } from "../codec/pack";
import { arePlain, LONGEST_IN_JSON } from "../codec/plain";
import { thrownBy } from "../codec/result";
import type { Template } from "../codec/template";
import type { Ending, KernelAttempt } from "../executors/pool";
import type { ShellSettings } from "../shell/run";
import type { Call } from "../worker/perform";
import type { Job, JobHead, Outcome } from "../worker/protocol";
import { dispatch } from "./scheduler";
import { callInKernel, templateIn } from "./snapshot";
import type { Task } from "./task";
import type { TaskFile, TaskFiles } from "./task-files";

export interface AttemptListener {
  started(worker: string, at?: number): void;
  requeued(): void;
  ended(ending: Ending): void;
}

export function noteStart({ info }: Task, attempt: number, worker: string | undefined, at: number): void {
  info.worker = worker;
  info.attempt = attempt;
  info.startedAt = at;
}

export function markRunning(task: Task, attempt: number, worker: string | undefined, at: number): void {
  noteStart(task, attempt, worker, at);
  dispatch({ type: "run", task });
}

function identitiesIn(packed: Packed | undefined): Identity[] {
  return packed ? packed.identities.concat(...packed.shared.map((value) => identitiesIn(value.packed))) : [];
}

const readsEnvironment = ({ named }: Graph): boolean =>
  named.some((node) => node.tag === "function" && codeOf(node).hazards.includes("environment"));

/** Jobs that differ only in their arguments share one head, which is then sent once a batch. */
const sharedHeads = new WeakMap<Template, JobHead | undefined>();

export function sharedHead(template: Template, name: string): JobHead | undefined {
  let head = sharedHeads.get(template);
  if (head?.name !== name || head.cwd !== process.cwd()) {
    head = readsEnvironment(template.graph) ? undefined : { name, fn: template.shared, cwd: process.cwd() };
    sharedHeads.set(template, head);
  }
  return head;
}

function underRoot(shell: ShellSettings, root: string): ShellSettings {
  const { cwd, stdout, stderr } = shell;
  return {
    ...shell,
    cwd: root + cwd,
    stdout: stdout && { ...stdout, path: root + stdout.path },
    stderr: stderr && { ...stderr, path: root + stderr.path },
  };
}

/** A task's call, in whichever form its executor asks for. */
export class CallAttempt implements KernelAttempt {
  readonly id: number;
  readonly name: string;
  readonly timeout: number | undefined;
  private root = "";

  constructor(
    private readonly task: Task,
    private readonly graph: Graph,
    readonly shell: ShellSettings | undefined,
    private readonly taskFiles: TaskFiles | undefined,
    private readonly listener: AttemptListener,
    private head?: JobHead,
  ) {
    this.id = task.id;
    this.name = task.spec.name;
    this.timeout = task.options.timeout;
  }

  job(root = ""): Job {
    const { id, name, graph } = this;
    const template = templateIn(this.task, graph);
    const head = template && !this.shell && !this.taskFiles ? sharedHead(template, name) : undefined;
    const parts = partsOfCall(graph);
    const args = head && parts.receiver === undefined && parts.args.map(settled);
    if (args && arePlain(args)) return { id, head: (this.head = head), args };

    this.root = root;
    const { fields } = graph.root as Node;
    const call = this.packUnderRoot(template ? new Node("array", fields.with(2, undefined)) : graph.root);
    if (head && isAllText(call) && call.shared.length === 0 && call.text.length < LONGEST_IN_JSON)
      return { id, head: (this.head = head), args: call.text };

    const staging = this.taskFiles?.forWorker();
    for (const remote of staging ? [...staging.inputs, ...staging.outputs] : [])
      remote.path = root + remote.path;
    const wording = () => ({
      subject: "a stager",
      goal: "sent to a worker",
      remedy: 'Let it run with { where: "kernel" }.',
    });
    this.head = {
      name,
      fn: template?.shared,
      call,
      shell: this.shell && underRoot(this.shell, root),
      staging: staging && pack(encode(staging, "staging", { functions: "ship", wording }).root),
      cwd: process.cwd(),
      env: this.shell || readsEnvironment(graph) ? { ...process.env } : undefined,
    };
    return { id, head: this.head };
  }

  files(): TaskFile[] {
    const redirects = [this.shell?.stdout, this.shell?.stderr].flatMap((to) => to ?? []);
    return [
      ...(this.taskFiles?.inKernel() ?? []),
      ...redirects.filter(({ append }) => append).map(({ path }): TaskFile => ({ path, role: "input" })),
      ...redirects.map(({ path }): TaskFile => ({ path, role: "output" })),
    ];
  }

  call(): Call {
    return callInKernel(this.task, this.graph);
  }

  started(worker: string, at?: number): void {
    this.listener.started(worker, at);
  }

  requeued(): void {
    this.listener.requeued();
  }

  answered({ type, value, ms }: Outcome): void {
    const own = this.relink(value);
    this.listener.ended(
      type === "done" ? { ok: true, result: own, ms } : { ok: false, error: thrownBy(own), ms },
    );
  }

  failed(error: unknown): void {
    this.listener.ended({ ok: false, error, ms: 0 });
  }

  ended(ending: Ending): void {
    this.listener.ended(ending);
  }

  private packUnderRoot(call: Field): Packed {
    const paths = this.graph.files.map(({ fields }) => fields[0]);
    for (const { fields } of this.graph.files) fields[0] = this.root + String(fields[0]);
    try {
      return pack(call);
    } finally {
      this.graph.files.forEach(({ fields }, index) => (fields[0] = paths[index]));
    }
  }

  /** A value from the worker, with the classes, functions and files that it was sent as the kernel's own again. */
  private relink(value: Packed): Packed {
    if (this.root && value.text.includes('["file",')) {
      const { root, files } = unpack(value);
      for (const { fields } of files)
        if (String(fields[0]).startsWith(this.root)) fields[0] = String(fields[0]).slice(this.root.length);
      value = pack(root);
    }
    if (value.identities.length === 0) return value;
    const sent = [...identitiesIn(this.head!.fn?.packed), ...identitiesIn(this.head!.call)];
    const byId = new Map(sent.map((identity) => [identity.id, identity]));
    return { ...value, identities: value.identities.map((identity) => byId.get(identity.id) ?? identity) };
  }
}
