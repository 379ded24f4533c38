import { randomBytes } from "node:crypto";
import path from "node:path";
import type { Redirect, ShellSettings } from "../shell/run";
import { privateFolder } from "../support/folders";
import type { Redirection } from "../tasks/options";
import type { Task } from "../tasks/task";

const PROCESS_MARK = `${new Date().toISOString().slice(0, 19).replace(/\D/g, "")}-${randomBytes(2).toString("hex")}`;

function redirectOf(
  dir: string,
  task: Task,
  to: Redirection | undefined,
  stream: string,
  key?: string,
): Redirect | undefined {
  if (to === undefined) return undefined;
  if (to !== "auto")
    return typeof to === "string"
      ? { path: path.resolve(to), append: false }
      : { path: path.resolve(to.path), append: to.append === true };
  // A cached call is named by its key, so that a hit finds the file of the run that it reuses.
  const name = `${task.spec.name.replace(/[^\w.-]+/g, "_").slice(0, 60)}-${key?.slice(0, 16) ?? `${PROCESS_MARK}-${task.id}`}`;
  return { path: path.join(privateFolder(dir, "logs"), `${name}.${stream}`), append: false };
}

export function shellSettingsOf(dir: string, task: Task, key?: string): ShellSettings {
  const { cwd = ".", env = {}, stdout, stderr } = task.call.options;
  return {
    cwd: path.resolve(cwd),
    env,
    stdout: redirectOf(dir, task, stdout, "stdout", key),
    stderr: redirectOf(dir, task, stderr, "stderr", key),
  };
}
