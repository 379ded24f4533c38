import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import type { Socket } from "node:net";
import { killGuarded } from "../../../support/system/guarded-process";
import type { CommandOutcome } from "./channel";

/**
 * Waits until a program that runs beside us prints `ready`, and then no longer lets it keep this process alive.
 * If it ends first, or is ended after `ms`, returns the end of what it printed.
 */
export async function failureToStart(
  child: ChildProcess,
  ready: RegExp,
  ms: number,
): Promise<Omit<CommandOutcome, "code"> | undefined> {
  const printed = { stdout: "", stderr: "" };
  const timer = setTimeout(() => killGuarded(child), ms);
  const isReady = await new Promise<boolean>((resolve, reject) => {
    for (const name of ["stdout", "stderr"] as const)
      child[name]!.on("data", (chunk) => {
        printed[name] = printed[name].slice(-2000) + chunk;
        if (ready.test(printed.stdout)) resolve(true);
      });
    once(child, "exit").then(() => resolve(false), reject);
  }).finally(() => clearTimeout(timer));
  if (!isReady) return printed;
  for (const handle of [child, ...child.stdio]) (handle as Socket).unref();
}
