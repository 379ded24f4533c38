import path from "node:path";
import { realEnv } from "../env-vars";

/** The full path of a program on PATH. */
export function findProgram(name: string, searchPath = realEnv().PATH ?? ""): string | undefined {
  const which = require("which") as typeof import("which");
  // Given both, it reads no variable, which would count as a read of the running task's.
  const found =
    searchPath && which.sync(name, { path: searchPath, pathExt: realEnv().PATHEXT ?? "", nothrow: true });
  return found ? path.resolve(found) : undefined;
}
