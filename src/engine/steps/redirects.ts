import { randomBytes } from "node:crypto";
import path from "node:path";
import type { Redirect, ShellSettings } from "../../io";
import { privateFolder } from "../../support/folders";
import type { Task } from "../tasks/task";

export type Stored = { app: string; key: string };

const PROCESS_MARK = `${new Date().toISOString().slice(0, 19).replace(/\D/g, "")}-${randomBytes(2).toString("hex")}`;

/** A cached call is named by its key, so that a hit finds the file of the run that it reuses. */
function logName({ id, spec }: Task, stored: Stored | undefined): string {
  const app = (stored?.app ?? spec.name).replace(/[^\w.-]+/g, "_").slice(0, 60);
  return `${app}-${stored?.key.slice(0, 16) ?? `${PROCESS_MARK}-${id}`}`;
}

export function shellSettingsOf(dir: string, task: Task, stored: Stored | undefined): ShellSettings {
  const { options, environment } = task.call;
  const resolve = (file: string): string => path.resolve(environment.cwd, file);
  const redirect = (stream: "stdout" | "stderr"): Redirect | undefined => {
    let to = options[stream];
    if (to === "auto") to = path.join(privateFolder(dir, "logs"), `${logName(task, stored)}.${stream}`);
    if (typeof to === "string") to = { path: to };
    return to && { path: resolve(to.path), append: to.append === true };
  };
  const [cwd, env] = [resolve(options.cwd ?? "."), options.env ?? {}];
  const isInCallersFolder = cwd === environment.cwd;
  return { cwd, isInCallersFolder, env, stdout: redirect("stdout"), stderr: redirect("stderr") };
}

export const streamsOf = ({ stdout, stderr }: ShellSettings): Redirect[] =>
  [stdout, stderr].filter((to) => to !== undefined);
