import { AsyncResource } from "node:async_hooks";
import type { AnyFunction } from "../../capture";
import { setEncoding } from "../../codec";
import { PROGRAM } from "../../io";
import { currentEnv, differences, type EnvVars } from "../../support/env-vars";
import { ConfigError, SerializationError } from "../../support/errors";
import { remember } from "../../support/memo";
import { findProgram } from "../../support/system/programs";
import { IS_WINDOWS } from "../../support/system/windows";
import { wordsOf } from "../reads/task-reads";
import { jobContext } from "../worker/context";
import { Interpreter, type Print, type PythonError } from "./interpreter";
import { PythonValues } from "./values";

/** By program and module, those that have no call. A module has its own, so that what one has read counts for no other. */
const idle = new Map<string, Interpreter[]>();

/** Nothing, if there is none here. */
export function findPython(given: string | undefined): string | undefined {
  // On Windows, `python3` is seldom more than a link to the Store.
  const [usual, other] = IS_WINDOWS ? ["python", "python3"] : ["python3", "python"];
  return given === undefined ? (findProgram(usual) ?? findProgram(other)) : findProgram(given);
}

function errorOf({ name, message, frames, cause, status, headers }: PythonError): Error {
  const error = new Error(message, cause ? { cause: errorOf(cause) } : undefined);
  Object.defineProperty(error, "name", { value: name, writable: true, configurable: true });
  const lines = frames.map(
    ([fn, file, line, column]) => `    at ${fn.replace("<module>", "")} (${file}:${line}:${column + 1})`,
  );
  error.stack = [`${name}: ${message}`, ...lines].join("\n");
  return Object.assign(error, status !== null && { status, headers: headers ?? {} });
}

function start(python: string | undefined, env: EnvVars, cwd: string): Interpreter {
  const program = findPython(python);
  if (program) return new Interpreter(program, env, cwd);
  throw new ConfigError(
    python === undefined
      ? "There is no python3 or python on PATH. Install Python, or name an interpreter with the option `python`."
      : `There is no Python interpreter at "${python}". Correct the option \`python\`.`,
  );
}

/** One that has read nothing that has changed since, and has the same variables and folder. */
function take(
  spare: Interpreter[],
  words: string[],
  env: EnvVars,
  cwd: string,
  batch?: number,
): Interpreter | undefined {
  for (let each; (each = spare.pop()); each.stop())
    if (
      !each.isGone &&
      each.cwd === cwd &&
      (each.env === env || Object.keys(differences(each.env, env)).length === 0) &&
      !each.reads.isStale(words, batch)
    )
      return each;
  return undefined;
}

/** What a Python app calls. `place` is where its interpreter was when it was defined, for the sake of its key. */
export function pythonFunction(
  module: string,
  name: string,
  python: string | undefined,
  place: string,
): AnyFunction {
  const spare = remember(idle, JSON.stringify([python, place, module]), () => []);
  async function call(...args: unknown[]): Promise<unknown> {
    const [job, env, cwd, words] = [jobContext.getStore()!, currentEnv(), process.cwd(), wordsOf(args)];
    // An interpreter belongs to no one task.
    const interpreter = jobContext.run(
      undefined,
      () => take(spare, words, env, cwd, job.batchesTaken) ?? start(python, env, cwd),
    );
    const [values, stop] = [new PythonValues(job.name, interpreter.stems), (): void => interpreter.stop()];
    const scope = new AsyncResource("Python");
    const print: Print = (stream, text) => scope.runInAsyncScope(() => process[stream].write(text));
    job.signal?.addEventListener("abort", stop);
    try {
      const reply = await interpreter.ask([module, name, values.encode(args)], print);
      jobContext.run(undefined, () => interpreter.reads.note(reply.seen, words, job.files, cwd, env));
      // Which interpreter is found depends on PATH.
      if (python?.includes("/") !== true) job.files?.variables.add(PROGRAM + (python ?? "python3"));
      if (reply.missing !== undefined) throw (stop(), new ConfigError(reply.missing));
      if (reply.refusal !== undefined)
        throw new SerializationError(`app "${job.name}": ${reply.refusal}`, "result");
      // What could not be imported may be there by the next call.
      if (reply.error && /^(ModuleNotFound|Import)Error$/.test(reply.error.name)) stop();
      if (reply.error) throw errorOf(reply.error);
      return values.decode(reply.value);
    } finally {
      job.signal?.removeEventListener("abort", stop);
      values.removeFiles();
      spare.push(interpreter);
    }
  }
  setEncoding(call, { as: "made", factory: pythonFunction, args: [module, name, python, place] });
  return call;
}
