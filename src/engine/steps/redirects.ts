import { randomBytes } from "node:crypto";
import path from "node:path";
import type { Redirect, ShellSettings } from "../../io";
import { privateFolder } from "../../support/folders";
import type { Redirection } from "../tasks/options";
import type { Task } from "../tasks/task";

export type Stored = { app: string; key: string };

const PROCESS_MARK = `${new Date().toISOString().slice(0, 19).replace(/\D/g, "")}-${randomBytes(2).toString("hex")}`;

function redirectOf(
  dir: string,
  task: Task,
  to: Redirection | undefined,
  stream: string,
  stored?: Stored,
): Redirect | undefined {
  if (to === undefined) return undefined;
  if (to !== "auto")
    return typeof to === "string"
      ? { path: path.resolve(task.call.environment.cwd, to), append: false }
      : { path: path.resolve(task.call.environment.cwd, to.path), append: to.append === true };
  // A cached call is named by its key, so that a hit finds the file of the run that it reuses.
  const name = `${(stored?.app ?? task.spec.name).replace(/[^\w.-]+/g, "_").slice(0, 60)}-${stored?.key.slice(0, 16) ?? `${PROCESS_MARK}-${task.id}`}`;
  return { path: path.join(privateFolder(dir, "logs"), `${name}.${stream}`), append: false };
}

export function shellSettingsOf(dir: string, task: Task, stored?: Stored): ShellSettings {
  const { cwd = ".", env = {}, stdout, stderr } = task.call.options;
  return {
    cwd: path.resolve(task.call.environment.cwd, cwd),
    isInCallersFolder: path.resolve(task.call.environment.cwd, cwd) === task.call.environment.cwd,
    env,
    stdout: redirectOf(dir, task, stdout, "stdout", stored),
    stderr: redirectOf(dir, task, stderr, "stderr", stored),
  };
}
