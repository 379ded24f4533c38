import { rmSync } from "node:fs";
import type { AnyFunction } from "../../capture";
import { Command, type RemoteFile, requireOutputs, runShell, stageIn, stageOut } from "../../io";
import { copyOfEnv, realEnv } from "../../support/env-vars";
import type { Instructions } from "../protocol/protocol";
import type { JobContext } from "./context";

export type Call = [fn: AnyFunction, receiver: unknown, args: unknown[], stdin?: unknown];

/** The files that a worker moves itself. */
export interface WorkerStaging {
  inputs: RemoteFile[];
  outputs: RemoteFile[];
}

/** Tracebacks end at the frame of this function: what is under it is ours. */
export function enterApp([fn, receiver, args]: Call): unknown {
  return Reflect.apply(fn, receiver, args);
}

function callAndRun(call: Call, { name, shell }: Instructions, context: JobContext): unknown {
  const returned = enterApp(call);
  if (!shell) return returned;
  // In the kernel, the variables are those of the call only until this returns.
  const env = { ...copyOfEnv(realEnv()), ...copyOfEnv(shell.env) };
  return Promise.resolve(returned).then((command) => {
    if (typeof command === "string" || command instanceof Command)
      context.files?.noteCommand(String(command), shell.cwd, env);
    return runShell(name, command, { ...shell, env }, call.slice(3), context.signal);
  });
}

/** Does a task's work, the same way under every executor. Returns its value, or a promise of it. */
export function perform(
  call: Call,
  instructions: Instructions,
  context: JobContext,
  staging?: WorkerStaging,
): unknown {
  context.given = call[2];
  if (!staging) return callAndRun(call, instructions, context);
  const watcher = { signal: context.signal ?? new AbortController().signal, progress: context.progress };
  return (async () => {
    await Promise.all(staging.inputs.map((remote) => stageIn(remote, watcher)));
    const outputs = staging.outputs.map((remote) => remote.path);
    for (const output of outputs) rmSync(output, { recursive: true, force: true });
    const value = await callAndRun(call, instructions, context);
    requireOutputs(instructions.name, outputs);
    await Promise.all(staging.outputs.map((remote) => stageOut(remote, watcher)));
    return value;
  })();
}
