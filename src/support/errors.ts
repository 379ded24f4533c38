/** The base of every error that the library itself raises. Tell them apart by class or by `code`. */
export class FlowError extends Error {
  /** The kind of error, which is also the name of its class: `"TaskTimeout"`, `"ShellError"` and so on. */
  readonly code: string;

  constructor(message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = this.name;
  }
}

/** A task was skipped because an input failed or was cancelled. */
export class DependencyError extends FlowError {
  /** The errors of the tasks that failed first. */
  readonly roots: unknown[];

  constructor(message: string, roots: unknown[]) {
    super(message);
    this.roots = roots;
    // The stack already shows the first root, and there may be thousands.
    Object.defineProperty(this, "roots", { enumerable: false });
  }
}

/** A task ran for longer than its `timeout` and was stopped. */
export class TaskTimeout extends FlowError {}

/** A task was stopped by `cancel()`, an interrupt, `failFast` or `shutdown()`. */
export class TaskCancelled extends FlowError {}

/** The thread, process or machine that ran a task went away. */
export class WorkerLost extends FlowError {}

/** A shell command ended with an exit code other than 0. */
export class ShellError extends FlowError {
  constructor(
    message: string,
    /** The exit code; 128 plus the signal's number if a signal ended the command. */
    readonly exitCode: number,
    /** The end of what the command wrote to standard error. */
    readonly stderr: string,
  ) {
    super(message);
  }
}

/** A task ended without writing a file that it declared with `output()`. */
export class MissingOutputs extends FlowError {
  constructor(
    message: string,
    /** The files that are not there. */
    readonly paths: string[],
  ) {
    super(message);
  }
}

/** A value cannot be copied to a worker, back from one, or into a cache key. */
export class SerializationError extends FlowError {
  constructor(
    message: string,
    /** Where the value is, such as `args[0].opts.sock`. */
    readonly path: string,
  ) {
    super(message);
  }
}

/** A setting or an option is wrong, or the library was used in a way that cannot work. */
export class ConfigError extends FlowError {}

/** A provider could not get machines, or their workers could not start. */
export class ProviderError extends FlowError {}

/** An input file is missing, or a file could not be fetched or delivered. */
export class StagingError extends FlowError {}

/** An item of a sequence could not be computed. The original error is the `cause`. */
export class EvaluationError extends FlowError {
  constructor(
    message: string,
    /** The position of the item. */
    readonly index: number,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

// On the prototype, as for built-in errors, so that the stack starts with the right name.
for (const kind of Object.values(exports as Record<string, typeof FlowError>))
  Object.defineProperty(kind.prototype, "name", { value: kind.name, writable: true, configurable: true });
