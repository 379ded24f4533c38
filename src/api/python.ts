import type { AppOptions, TaskOptions } from "../engine";
import { ConfigError } from "../support/errors";
import { portablePath } from "../support/paths";
import { preview } from "../support/text";
import { findPython, pythonFunction } from "../workers";
import { type App, define, specify } from "./app";

/* eslint-disable @typescript-eslint/no-explicit-any -- Python's types are not known here */

/** Options of `pythonApp`. */
export interface PythonAppOptions<Args extends any[] = any[]> extends AppOptions<Args> {
  /** The interpreter: a path, or a name on PATH. Default: `python3`, or else `python`. */
  python?: string;
}

/**
 * Turns a Python function into an app. `module` is the path of a `.py` file, or a name that can be imported.
 *
 * @example
 * const fit = pythonApp<[x: Float64Array], number>("model.py", "fit", { cache: true });
 */
export function pythonApp<Parameters extends any[] = any[], Result = any>(
  module: string,
  name: string,
  options: PythonAppOptions<Parameters> = {},
): App<Parameters, Result> {
  const { python, ...rest } = options ?? {};
  for (const [what, text] of Object.entries({ module, name, python: python ?? "python3" }))
    if (typeof text !== "string" || text === "")
      throw new ConfigError(
        `pythonApp(module, name, { python }): "${what}" must be a text, and not ${preview(text)}.`,
      );
  const fn = pythonFunction(module, name, python, portablePath(findPython(python) ?? ""));
  return define(specify("function", fn, rest as TaskOptions, pythonApp, name));
}
