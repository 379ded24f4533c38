import { changedModule } from "../../cache";
import { afterLoading } from "../../capture";
import {
  argumentsOfCall,
  encode,
  type Graph,
  type Handle,
  isHandle,
  mayHold,
  NONE,
  pack,
  type Packed,
  packedText,
  packSealed,
  plainArguments,
  type SharedValue,
  type Template,
  thrownBy,
  unpack,
} from "../../codec";
import type { ShellSettings } from "../../io";
import { realEnv } from "../../support/env-vars";
import { ConfigError } from "../../support/errors";
import type { Later } from "../../support/later";
import { haveSameItems } from "../../support/lists";
import type { Wait } from "../../views/model";
import {
  type Call,
  type Demands,
  type Job,
  type JobHead,
  type Keep,
  type KernelAttempt,
  type NamedExecutor,
  needsProcess,
  type Outcome,
  partsOfJob,
  REACH,
} from "../../workers";
import type { TaskFile } from "../calls/declared-files";
import { shipping } from "../calls/encode-options";
import { handlesOfInputs, resourcesOf, templateIn, withCallInKernel } from "../calls/inputs";
import { EVERYTHING, OF_COMMANDS, reachOf } from "../calls/reach";
import { positionsOfSetups } from "../calls/setups";
import type { FileStep } from "../steps/file-step";
import { streamsOf } from "../steps/redirects";
import { referencesOf } from "../tasks/call";
import { type AppSpec, interruptedAt } from "../tasks/task";
import { type AttemptOwner, TimedAttempt } from "./attempt";
import { demandsOf } from "./demands";

/** Jobs that differ only in their calls share one head, which is then sent once. */
const sharedHeads = new WeakMap<Template | AppSpec, JobHead>();

function headOf(attempt: CallAttempt, fn: SharedValue | undefined): JobHead {
  return {
    name: attempt.name,
    fn,
    environment: attempt.environment,
    reach: attempt.reach,
    mayBeStored: attempt.mayBeStored,
    notesReads: attempt.notesReads,
    isTimed: attempt.isTimed,
    isHashed: attempt.isHashed,
    demands: attempt.demands,
    resources: attempt.resources,
    setups: attempt.setups,
    isScratch: attempt.isScratch,
  };
}

function sharedHead(attempt: CallAttempt, template: Template | undefined, spec: AppSpec): JobHead {
  let head = sharedHeads.get(template ?? spec);
  if (
    head?.name !== attempt.name ||
    head.environment !== attempt.environment ||
    head.reach !== attempt.reach ||
    head.mayBeStored !== attempt.mayBeStored ||
    head.notesReads !== attempt.notesReads ||
    head.isTimed !== attempt.isTimed ||
    head.isHashed !== attempt.isHashed ||
    head.demands !== attempt.demands ||
    !haveSameItems(head.resources, attempt.resources) ||
    !haveSameItems(head.setups, attempt.setups) ||
    head.isScratch !== attempt.isScratch
  )
    sharedHeads.set(template ?? spec, (head = headOf(attempt, template?.shared)));
  return head;
}

function requireSameModules(graph: Graph, name: string): void {
  const module = changedModule(graph);
  if (module)
    throw new ConfigError(
      `${module} has changed on disk since it was loaded, so "${name}" might get either version on a worker.\nRestart the kernel.`,
    );
}

const FOR_CONSUMERS: Wait = { reason: "consumers" };
const OF_STAGERS = shipping("a stager", 'Let it run with { where: "kernel" }.');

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
  private sent: Job | undefined = undefined;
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
    const { spec, environment, snapshot, options } = owner.leader.call;
    const graph = snapshot!.lightArgs ? referencesOf(snapshot!) : owner.graph;
    // A stager that runs on the worker is code too, and may use any package.
    const around = fileStep?.files?.forWorker() ? EVERYTHING : spec.kind === "shell" ? OF_COMMANDS : 0;
    this.reach = reachOf(graph) | environment.setupReach | around;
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
    const { id, environment, reach } = this;
    if (reach & REACH.timeZone)
      this.wasOnThread = this.executor.executor.kind === "threads" && !needsProcess(environment, reach);
    const { call: asked } = this.owner.leader;
    const { lightArgs } = asked.snapshot!;
    const graph = lightArgs ? referencesOf(asked.snapshot!) : this.owner.graph;
    if (reach & REACH.packages) requireSameModules(graph, this.name);
    if (environment.setupList.length > 0) this.setups = positionsOfSetups(environment, graph, this.name);
    const { named } = this;
    const template = lightArgs ? asked.snapshot!.template : templateIn(asked, this.owner.graph);
    if (root || this.root) this.root = root;
    const head =
      this.fileStep || named ? this.ownHead(root, template, named) : sharedHead(this, template, asked.spec);
    const args = lightArgs ?? (template && plainArguments(graph));
    const isPlain = Array.isArray(args);
    const call = isPlain ? undefined : args ? packedText(args) : this.packCall(template !== undefined);
    return (this.sent = { id, head, args: isPlain ? args : undefined, call });
  }

  private ownHead(root: string, template: Template | undefined, named: string[] | undefined): JobHead {
    const staging = this.fileStep?.files?.forWorker();
    for (const remote of staging ? [...staging.inputs, ...staging.outputs] : [])
      remote.path = root + remote.path;
    const own = headOf(this, template?.shared);
    if (this.shell) own.shell = underRoot(this.shell, root);
    if (staging) own.staging = pack(encode(staging, "staging", OF_STAGERS).root);
    if (named) own.named = named;
    return own;
  }

  files(): TaskFile[] {
    const redirects = this.shell ? streamsOf(this.shell) : [];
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
    if (this.wasOnThread && realEnv().TZ !== this.environment.env.TZ) {
      const problem = `process.env.TZ changed while "${this.name}" ran in a thread, which may have seen either zone.`;
      const error = new ConfigError(`${problem}\nAwait the task first, or use processes().`);
      return this.ended({ ok: false, error, ms });
    }
    if (type === "done") this.ended({ ok: true, result, ms, seen });
    else this.ended({ ok: false, error: thrownBy(result), ms, refusal: seen?.refusal });
  }

  private packCall(isOfArguments: boolean): Packed {
    const { graph } = this.owner;
    const paths = graph.files.map(({ path }) => path);
    for (const file of graph.files) file.path = (this.root ?? "") + file.path;
    try {
      return packSealed(isOfArguments ? argumentsOfCall(graph) : graph.root, graph.bytes);
    } finally {
      graph.files.forEach((file, index) => (file.path = paths[index]));
    }
  }

  /** A value from the worker, with the classes, functions and files that it was sent as the kernel's own again. */
  private relink(value: Packed): Packed {
    if (this.root && mayHold(value, "file")) {
      const { root, files } = unpack(value);
      for (const file of files)
        if (file.path.startsWith(this.root)) file.path = file.path.slice(this.root.length);
      value = pack(root);
    }
    if (value.identities.length === 0) return value;
    const sent = partsOfJob(this.sent!).flatMap(({ identities }) => identities);
    const byId = new Map(sent.map((identity) => [identity.id, identity]));
    return { ...value, identities: value.identities.map((identity) => byId.get(identity.id) ?? identity) };
  }
}
