import path from "node:path";
import { sourceOf } from "../../capture";
import { OutputGuard } from "../../io";
import { ConfigError, MissingOutputs } from "../../support/errors";
import { andThen, type Later } from "../../support/later";
import { warnOnce } from "../../support/log";
import { remember } from "../../support/memo";
import { displayPath, isInside } from "../../support/paths";
import { statOf } from "../../support/stat";
import { messageOf } from "../../support/text";
import type { Execution } from "../attempts/execution";
import { stringsIn, usersCode } from "../calls/texts";
import type { Engine } from "../engine";
import { sketchArguments } from "../tasks/argument-texts";
import { worksAbove } from "../tasks/task";
import type { Completion, Step } from "./step";
import { pathsOf, type TaskFiles } from "./task-files";

/** Each engine's tasks under way, by each of their outputs and by every folder above one. */
const claims = new WeakMap<Engine, Map<string, Set<OutputStep>>>();

const withAncestors = (file: string): string[] =>
  path.dirname(file) === file ? [file] : [file, ...withAncestors(path.dirname(file))];

function firstOf<T>(items: Iterable<T>, count: number): T[] {
  const first: T[] = [];
  for (const item of items) if (first.push(item) === count) break;
  return first;
}

/** Sees that a task's outputs are its own: no other task writes them, and no leftover passes for them. */
export class OutputStep implements Step {
  private readonly outputs: string[];
  private readonly byPath: Map<string, Set<OutputStep>>;
  private guards: OutputGuard[] = [];
  /** Outputs of other tasks that lay in or around its own while it was under way. */
  private readonly shared = new Set<string>();
  /** A stopped attempt is being undone. */
  private undoing?: Promise<void>;

  /** `identity` is the same for cached calls that may share their work. */
  constructor(
    private readonly execution: Execution,
    private readonly files: TaskFiles,
    private readonly identity: string | undefined,
  ) {
    const isDevice = (file: string): boolean =>
      statOf(file)?.isCharacterDevice() === true || statOf(file)?.isFIFO() === true;
    this.outputs = [...new Set(pathsOf(files.outputs))].filter((file) => !isDevice(file));
    this.byPath = remember(claims, execution.engine, () => new Map());
  }

  prepare(): Later {
    const others = this.outputs.flatMap((output) => this.overlapping(output));
    const undoing = others.find(([other]) => other.execution.isOver)?.[0].undoing;
    if (undoing) return undoing.then(() => (this.execution.isOver ? undefined : this.prepare()));
    const { refresh } = this.execution.leader.call.options;
    for (const [other, theirs, own] of others) {
      const isTwin = this.identity !== undefined && this.identity === other.identity;
      if (theirs === own && !isTwin) this.collide(other, own);
      if (isTwin && refresh === other.execution.leader.call.options.refresh) continue;
      this.shared.add(theirs);
      other.shared.add(own);
    }
    for (const file of this.keys()) remember(this.byPath, file, () => new Set()).add(this);
  }

  aroundAttempt(begin: () => void): void {
    const { engine, leader, graph } = this.execution;
    const inputs = pathsOf(this.files.inputs);
    const rules = {
      startsClean: this.identity !== undefined,
      resumes: this.execution.keep?.isJoining === true,
      mayMove: /\b(mv|move|rename|unlink)/.test(
        [...usersCode(graph), ...stringsIn(graph), sourceOf(leader.spec.fn)].join(),
      ),
      mayRetry: Boolean(leader.call.options.retries) && leader.spec.kind !== "join",
      // An input folder around an output is no reason to keep that.
      isSpared: (file: string) =>
        [...this.shared].some((other) => isInside(other, file)) ||
        inputs.some((input) => isInside(input, file) && this.outputs.some((own) => isInside(own, input))),
    };
    const local = pathsOf(this.files.outputs.filter((file) => !file.url));
    const outermost = this.outputs.filter(
      (own) =>
        local.includes(own) &&
        !withAncestors(path.dirname(own)).some((above) => this.outputs.includes(above)),
    );
    for (const output of outermost) this.guards.push(new OutputGuard(engine.settings.dir, output, rules));
    begin();
  }

  check({ children }: Completion): void {
    const { name, kind } = this.execution.leader.spec;
    const mayLeaveIt = kind === "join" && (children?.outputs.size || this.identity === undefined);
    for (const guard of this.guards) {
      const [{ output }, state] = [guard, guard.untouched()];
      const missing = (why: string): Error =>
        new MissingOutputs(`app "${name}" ended without writing ${displayPath(output)}. ${why}`, [output]);
      if (state === "spoiled") throw missing("What is there is from an attempt that failed.");
      if (state === "users" && !mayLeaveIt && !this.files.inputs.some(({ path }) => isInside(output, path)))
        throw missing(
          "What is there was made by no task.\nIf the app only reads it, mark it with file(). If it skips its work where the output exists, move that away.",
        );
    }
  }

  undo(halting: Later): Later {
    const guards = this.guards.splice(0);
    // The task goes on without this kernel, and the next takes its guards over.
    if (guards.length === 0 || (this.execution.keep && this.execution.engine.executors.areLeft))
      return this.undoing;
    return (this.undoing =
      andThen(halting, () => guards.forEach((guard) => this.safely(guard, () => guard.undo()))) ?? undefined);
  }

  complete({ children }: Completion): void {
    const isChilds =
      children && ((file: string) => withAncestors(file).some((each) => children.outputs.has(each)));
    for (const guard of this.guards.splice(0)) this.safely(guard, () => guard.commit(isChilds));
  }

  end(): void {
    void andThen(this.undoing, () => {
      this.undoing = undefined;
      for (const file of this.keys()) {
        this.byPath.get(file)?.delete(this);
        if (this.byPath.get(file)?.size === 0) this.byPath.delete(file);
      }
    });
  }

  /** An output itself is also listed with a NUL, to find it from below without the others under its folder. */
  private keys(): string[] {
    return this.outputs.flatMap((output) => [`${output}\0`, ...withAncestors(output)]);
  }

  private safely({ output }: OutputGuard, work: () => void): void {
    try {
      work();
    } catch (error) {
      warnOnce(`${displayPath(output)} could not be put in order after its task: ${messageOf(error)}`);
    }
  }

  /** The outputs of other tasks that are `own`, in it or around it. A join app may hand its own to the tasks that it calls. */
  private overlapping(own: string): [OutputStep, theirs: string, own: string][] {
    const callers = new Set(worksAbove(this.execution.leader));
    // Of many that declare one path, the first few stand for all: they already know that they share it.
    const declaring = (file: string): OutputStep[] => firstOf(this.byPath.get(`${file}\0`) ?? [], 8);
    const inside =
      this.byPath.get(own)?.size === this.byPath.get(`${own}\0`)?.size ? [] : this.byPath.get(own)!;
    return [...new Set([...inside, ...withAncestors(own).flatMap(declaring)])]
      .filter((other) => !callers.has(other.execution))
      .flatMap((other) =>
        other.outputs
          .filter((theirs) => isInside(own, theirs) || isInside(theirs, own))
          .map((theirs): [OutputStep, string, string] => [other, theirs, own]),
      );
  }

  private collide(other: OutputStep, output: string): void {
    const [first, second] = [other, this].map(
      ({ execution: { leader } }) => `${leader.spec.name}(${sketchArguments(leader)})`,
    );
    const problem = `${first} and ${second} are both under way, and both declare the output ${displayPath(output)}`;
    const remedy = "Give each task a path of its own, or make one wait for the other.";
    throw new ConfigError(`${problem}, so neither could be sure of its content.\n${remedy}`);
  }
}
