import type { TaskFile } from "../calls/declared-files";
import { callInKernel, templateIn } from "../calls/inputs";
import { encode, partsOfCall } from "../codec/encode";
import { codeOf, isAllText, Node, settled } from "../codec/graph";
import type { Field, Graph, Identity, Packed } from "../codec/graph";
import { pack, unpack } from "../codec/pack";
import { arePlain, LONGEST_IN_JSON } from "../codec/plain";
import { thrownBy } from "../codec/result";
import type { Template } from "../codec/template";
import type { NamedExecutor } from "../executors/named-executor";
import type { KernelAttempt } from "../executors/pool";
import type { ShellSettings } from "../shell/run";
import type { Call } from "../worker/perform";
import type { Job, JobHead, Outcome } from "../worker/protocol";
import { type AttemptOwner, TimedAttempt } from "./attempt";
import type { FileStep } from "./file-step";

function identitiesIn(packed: Packed | undefined): Identity[] {
  return packed ? packed.identities.concat(...packed.shared.map((value) => identitiesIn(value.packed))) : [];
}

const readsEnvironment = ({ named }: Graph): boolean =>
  named.some((node) => node.tag === "function" && codeOf(node).hazards.includes("environment"));

/** Jobs that differ only in their arguments share one head, which is then sent once a batch. */
const sharedHeads = new WeakMap<Template, JobHead | undefined>();

function sharedHead(template: Template, name: string): JobHead | undefined {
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
export class CallAttempt extends TimedAttempt implements KernelAttempt {
  isQueued = false;
  private head: JobHead | undefined = undefined;
  declare private root?: string;

  constructor(
    owner: AttemptOwner,
    private readonly executor: NamedExecutor,
    private readonly fileStep: FileStep | undefined,
  ) {
    super(owner);
  }

  get shell(): ShellSettings | undefined {
    return this.fileStep?.shell;
  }

  begin(): void {
    this.executor.run(this);
  }

  job(root = ""): Job {
    const { id, name } = this;
    const { call: asked } = this.owner.leader;
    const { plainArgs } = asked.snapshot!;
    const template = plainArgs ? asked.snapshot!.template : templateIn(asked, this.owner.graph);
    const head = (this.head = template && !this.fileStep ? sharedHead(template, name) : undefined);
    if (head && plainArgs) return { id, head, args: plainArgs };
    const { graph } = this.owner;
    const parts = partsOfCall(graph);
    const args = head && parts.receiver === undefined && parts.args.map(settled);
    if (args && arePlain(args)) return { id, head, args };

    this.root = root;
    const { fields } = graph.root as Node;
    const call = this.packUnderRoot(template ? new Node("array", fields.with(2, undefined)) : graph.root);
    if (head && isAllText(call) && call.shared.length === 0 && call.text.length < LONGEST_IN_JSON)
      return { id, head, args: call.text };

    const staging = this.fileStep?.files?.forWorker();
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
      ...(this.fileStep?.files?.inKernel() ?? []),
      ...redirects.filter(({ append }) => append).map(({ path }): TaskFile => ({ path, role: "input" })),
      ...redirects.map(({ path }): TaskFile => ({ path, role: "output" })),
    ];
  }

  call(): Call {
    return callInKernel(this.owner.leader.call, this.owner.graph);
  }

  answered({ type, value, ms }: Outcome): void {
    const own = this.relink(value);
    this.ended(type === "done" ? { ok: true, result: own, ms } : { ok: false, error: thrownBy(own), ms });
  }

  failed(error: unknown): void {
    this.ended({ ok: false, error, ms: 0 });
  }

  protected halt(): void {
    this.executor.stop(this);
  }

  private packUnderRoot(call: Field): Packed {
    const paths = this.owner.graph.files.map(({ fields }) => fields[0]);
    for (const { fields } of this.owner.graph.files) fields[0] = (this.root ?? "") + String(fields[0]);
    try {
      return pack(call);
    } finally {
      this.owner.graph.files.forEach(({ fields }, index) => (fields[0] = paths[index]));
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
