import { changedModule } from "../../cache/keys/key";
import { afterLoading } from "../../capture/modules/imports";
import { type Handle, isHandle } from "../../codec/blobs/bytes";
import { encode } from "../../codec/encode/encode";
import {
  type Field,
  type Graph,
  type Identity,
  Node,
  NONE,
  type Packed,
  type SharedValue,
} from "../../codec/graph";
import { lightArgsOf } from "../../codec/light-call";
import { pack, unpack } from "../../codec/pack";
import { thrownBy } from "../../codec/result";
import { packSealed } from "../../codec/seal";
import type { Template } from "../../codec/template";
import type { ShellSettings } from "../../io/shell/run";
import { realEnvironment } from "../../support/environment";
import { ConfigError } from "../../support/errors";
import type { Later } from "../../support/later";
import type { Wait } from "../../views/model/task-info";
import type { NamedExecutor } from "../../workers/named-executor";
import type { Keep, KernelAttempt } from "../../workers/pools/pool";
import type { Demands, Job, JobHead, Outcome } from "../../workers/protocol/protocol";
import { needsProcess, REACH } from "../../workers/protocol/world";
import type { Call } from "../../workers/worker/perform";
import type { TaskFile } from "../calls/declared-files";
import { handlesOfInputs, resourcesOf, templateIn, withCallInKernel } from "../calls/inputs";
import { EVERYTHING, OF_COMMANDS, reachOf } from "../calls/reach";
import { positionsOfSetups } from "../calls/setups";
import type { FileStep } from "../steps/file-step";
import { interruptedAt } from "../tasks/task";
import { type AttemptOwner, TimedAttempt } from "./attempt";
import { demandsOf } from "./demands";

function identitiesIn(packed: Packed | undefined): Identity[] {
  return packed ? packed.identities.concat(...packed.shared.map((value) => identitiesIn(value.packed))) : [];
}

/** Jobs that differ only in their arguments share one head, which is then sent once a batch. */
const sharedHeads = new WeakMap<Template, JobHead>();

function headOf(attempt: CallAttempt, fn?: SharedValue, call?: Packed): JobHead {
  const {
    name,
    world,
    reach,
    isTracked,
    isWatched,
    isTimed,
    isHashed,
    demands,
    resources,
    setups,
    isScratch,
  } = attempt;
  return {
    name,
    fn,
    call,
    world,
    reach,
    isTracked,
    isWatched,
    isTimed,
    isHashed,
    demands,
    resources,
    setups,
    isScratch,
  };
}

function sharedHead(template: Template, attempt: CallAttempt): JobHead {
  let head = sharedHeads.get(template);
  if (
    head?.name !== attempt.name ||
    head.world !== attempt.world ||
    head.reach !== attempt.reach ||
    head.isTracked !== attempt.isTracked ||
    head.isWatched !== attempt.isWatched ||
    head.isTimed !== attempt.isTimed ||
    head.isHashed !== attempt.isHashed ||
    head.demands !== attempt.demands ||
    head.resources !== attempt.resources ||
    head.setups !== attempt.setups ||
    head.isScratch !== attempt.isScratch
  )
    sharedHeads.set(template, (head = headOf(attempt, template.shared)));
  return head;
}

function requireSameModules(graph: Graph, name: string): void {
  const module = changedModule(graph, true);
  if (module)
    throw new ConfigError(
      `${module} has changed on disk since it was loaded, so "${name}" might get either version on a worker.\nRestart the kernel.`,
    );
}

const FOR_CONSUMERS: Wait = { reason: "consumers" };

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
  readonly reach: number;
  private head: JobHead | undefined = undefined;
  declare demands?: Demands;
  declare readonly resources?: string[];
  declare setups?: number[];
  declare private wasOnThread?: boolean;
  declare private root?: string;
  declare private stopWaiting?: () => void;

  constructor(
    owner: AttemptOwner,
    private readonly executor: NamedExecutor,
    private readonly fileStep: FileStep | undefined,
  ) {
    super(owner);
    const { spec, world, snapshot, options } = owner.leader.call;
    const graph = snapshot!.lightArgs ? snapshot!.template!.graph : owner.graph;
    // A stager that runs on the worker is code too, and may use any package.
    const around = fileStep?.files?.forWorker() ? EVERYTHING : spec.kind === "shell" ? OF_COMMANDS : 0;
    this.reach = reachOf(graph) | world.setupReach | around;
    const demands = demandsOf(options, executor.isInline);
    const resources = resourcesOf(graph);
    if (demands) this.demands = demands;
    if (resources) this.resources = resources;
  }

  get shell(): ShellSettings | undefined {
    return this.fileStep?.shell;
  }

  get keep(): Keep | undefined {
    return this.owner.keep;
  }

  get isInterrupted(): boolean {
    return interruptedAt(this.owner.leader) !== undefined;
  }

  get isScratch(): boolean | undefined {
    return this.owner.leader.call.options.scratch;
  }

  get isTimed(): boolean {
    return this.timeout !== undefined;
  }

  get isHashed(): boolean {
    const { leader, engine, isTracking } = this.owner;
    const dependants = leader.dependants ?? NONE;
    for (let at = 0; at < dependants.length; at++)
      if (engine.settings.isCached(dependants[at].call.options)) return true;
    return isTracking;
  }

  protected override get mayUseFiles(): boolean {
    return (this.reach & REACH.folder) !== 0;
  }

  protected override get isTimedByPool(): boolean {
    return this.demands?.timeout !== undefined;
  }

  protected proceed(): void {
    const inputs = this.inputs();
    if (inputs.length > 0) this.stopWaiting = this.owner.engine.backPressure.noteWaiting(inputs, this.depth);
    this.enqueue();
  }

  enqueue(): void {
    if (this.isOver) return;
    const isHeld = !this.executor.isInline && this.owner.engine.backPressure.holds(this);
    this.waits(isHeld ? FOR_CONSUMERS : undefined);
    if (!isHeld) this.executor.run(this);
  }

  displaced(isSuspect: boolean): void {
    if (this.isOver) return;
    if (isSuspect) this.demands = { ...this.demands!, sharedAmong: undefined, timeout: undefined };
    this.requeued();
    this.leaveGate();
    this.begin();
  }

  override started(worker: string, at?: number): void {
    this.stopWaiting?.();
    super.started(worker, at);
  }

  job(root = ""): Job {
    const { id, world, reach } = this;
    if (reach & REACH.timeZone)
      this.wasOnThread = this.executor.executor.kind === "threads" && !needsProcess(world, reach);
    const { call: asked } = this.owner.leader;
    const { lightArgs } = asked.snapshot!;
    const graph = lightArgs ? asked.snapshot!.template!.graph : this.owner.graph;
    if (reach & REACH.packages) requireSameModules(graph, this.name);
    if (world.setupList.length > 0) this.setups = positionsOfSetups(world, graph, this.name);
    const { named } = this;
    const template = lightArgs ? asked.snapshot!.template : templateIn(asked, this.owner.graph);
    const head = (this.head = template && !this.fileStep && !named ? sharedHead(template, this) : undefined);
    const args = head && (lightArgs ?? lightArgsOf(this.owner.graph));
    return args
      ? { id, head, args }
      : { id, head: (this.head = this.ownHead(root, template, named)), args: undefined };
  }

  private ownHead(root: string, template: Template | undefined, named: string[] | undefined): JobHead {
    this.root = root;
    const { fields } = this.owner.graph.root as Node;
    const call = this.packUnderRoot(
      template ? new Node("array", fields.with(2, undefined)) : this.owner.graph.root,
    );
    const staging = this.fileStep?.files?.forWorker();
    for (const remote of staging ? [...staging.inputs, ...staging.outputs] : [])
      remote.path = root + remote.path;
    const wording = () => ({
      subject: "a stager",
      goal: "sent to a worker",
      remedy: 'Let it run with { where: "kernel" }.',
    });
    const own = headOf(this, template?.shared, call);
    if (this.shell) own.shell = underRoot(this.shell, root);
    if (staging) own.staging = pack(encode(staging, "staging", { functions: "ship", wording }).root);
    if (named) own.named = named;
    return own;
  }

  files(): TaskFile[] {
    const redirects = [this.shell?.stdout, this.shell?.stderr].flatMap((to) => to ?? []);
    return [
      ...(this.fileStep?.files?.inKernel() ?? []),
      ...redirects.filter(({ append }) => append).map(({ path }): TaskFile => ({ path, role: "input" })),
      ...redirects.map(({ path }): TaskFile => ({ path, role: "output" })),
    ];
  }

  inputs(): Handle[] {
    return handlesOfInputs(this.owner.leader);
  }

  withCall(use: (call: Call) => unknown): unknown {
    return withCallInKernel(this.owner.leader.call, this.owner.graph, use);
  }

  answered(outcome: Outcome): void {
    const { value } = outcome;
    if (value.blobs.length > 0) {
      const { values, backPressure } = this.owner.engine;
      values.adoptAll(value.blobs);
      for (const blob of value.blobs) if (isHandle(blob)) backPressure.noteMade(blob, this);
    }
    const own = this.relink(value);
    if (own.imports.length === 0) this.endWith(outcome, own);
    else afterLoading(own.imports, this.endWith.bind(this, outcome, own));
  }

  failed(error: unknown): void {
    this.stopWaiting?.();
    this.ended({ ok: false, error, ms: 0 });
  }

  protected halt(): Later {
    this.stopWaiting?.();
    return this.executor.stop(this);
  }

  private endWith({ type, ms, seen }: Outcome, result: Packed): void {
    if (this.wasOnThread && realEnvironment().TZ !== this.world.env.TZ) {
      const problem = `process.env.TZ changed while "${this.name}" ran in a thread, which may have seen either zone.`;
      return this.ended({
        ok: false,
        error: new ConfigError(`${problem}\nAwait the task first, or use processes().`),
        ms,
      });
    }
    this.ended(type === "done" ? { ok: true, result, ms, seen } : { ok: false, error: thrownBy(result), ms });
  }

  private packUnderRoot(call: Field): Packed {
    const paths = this.owner.graph.files.map(({ fields }) => fields[0]);
    for (const { fields } of this.owner.graph.files) fields[0] = (this.root ?? "") + String(fields[0]);
    try {
      return packSealed(call, this.owner.graph.bytes);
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
