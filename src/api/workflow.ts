import { Site } from "../capture";
import {
  currentScope,
  type DefaultOptions,
  defaultOptionSchemas,
  inScope,
  mergeOptions,
  renewOptions,
  type ShellOptions,
  shellOptionSchemas,
  submit,
  type Task,
  taskOf,
  type WorkflowScope,
} from "../engine";
import { isThenable } from "../support/later";
import { optionChecker, requireFunction } from "../support/validate";
import { currentEngine } from "./engine";
import { type Future, futureOf, passOn } from "./future";
import type { Resolved } from "./types";

/** Options for the apps that a workflow calls. An app's own options, and `with`, come first. */
export interface WorkflowOptions extends DefaultOptions, ShellOptions {
  name?: string;
  /** When one of its tasks fails, cancel the others. */
  failFast?: boolean;
}

const checkOptions = optionChecker((is, v) => ({
  ...defaultOptionSchemas(is, v),
  ...shellOptionSchemas(is, v),
  name: is.text,
  failFast: is.flag,
}));

interface Recording {
  scope: WorkflowScope;
  tasks: Task[];
  /** The task of what `build` returned. */
  result: Task;
}

/** Calls that have been recorded and not run. `graph()` draws them. */
export class Workflow<T> {
  readonly name: string;
  private recording: Recording;
  private hasRun = false;

  /** @internal */
  constructor(
    private readonly build: () => unknown,
    private readonly options: WorkflowOptions,
    name: string,
  ) {
    this.name = name;
    this.recording = this.record();
  }

  /** @internal */
  get tasks(): Task[] {
    return this.recording.tasks;
  }

  /** Runs every recorded call, and gives what `build` returned with its futures resolved. A second run builds anew. */
  run(options: WorkflowOptions = {}): Future<T> {
    checkOptions(options, "run()");
    if (this.hasRun) this.recording = this.record();
    this.hasRun = true;
    const { scope, tasks, result } = this.recording;
    scope.options = mergeOptions(scope.options, { ...options, name: undefined });
    // What an async `build` calls from now on starts at once.
    scope.recorded = undefined;
    const pending = tasks.filter((task) => task.state === "deferred");
    for (const task of pending) renewOptions(currentEngine(), task.call);
    const whole = submit(currentEngine(), passOn(this.name), [futureOf(result)], {
      after: tasks,
      owned: tasks,
      site: new Site(this.run),
    });
    currentEngine().scheduler.demand(whole);
    return futureOf(whole);
  }

  private record(): Recording {
    const outer = currentScope();
    const tasks: Task[] = [];
    const scope: WorkflowScope = {
      options: mergeOptions(outer.workflow?.options, { ...this.options, name: undefined }),
      recorded: tasks,
    };
    const result = inScope({ ...outer, workflow: scope }, () => {
      const value = this.build();
      // A rejection is reported when the workflow is run.
      if (isThenable(value) && !taskOf(value)) value.then(undefined, () => {});
      return submit(currentEngine(), passOn(this.name), [value]);
    });
    return { scope, tasks, result };
  }
}

/**
 * Records the calls that `build` makes, without running them.
 *
 * @example
 * const total = workflow(() => sum(square.map([1, 2, 3])), { cache: true });
 * await total.run();
 */
export function workflow<T>(build: () => T, options: WorkflowOptions = {}): Workflow<Resolved<T>> {
  requireFunction(build, "workflow()");
  checkOptions(options, "workflow()");
  const name = options.name ?? (build.name || new Site(workflow).assignedName() || "workflow");
  return new Workflow(build, options, name);
}
