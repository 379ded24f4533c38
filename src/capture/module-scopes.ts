import { remember } from "../support/memo";
import { exportsOfScript } from "./exports-index";
import type { ImportRef } from "./imports";
import { inspectFunction, type Scopes, scopeWith } from "./inspector";

/** What the exported functions of a package's script can see. Every copy of the package has the same. */
const scopesOfScripts = new Map<string, { ref: ImportRef; scopes: Scopes }[]>();

export const scopesOf = (script: string) =>
  remember(scopesOfScripts, script, () =>
    exportsOfScript(script).map(({ fn, ref }) => ({ ref, scopes: inspectFunction(fn).scopes })),
  );

/** A variable of a package's script, if one of its exports can see it. */
export function variableOfScript(
  script: string,
  variable: string,
): { value: unknown; ref: ImportRef } | undefined {
  for (const { ref, scopes } of scopesOf(script)) {
    const scope = scopeWith(scopes, variable);
    if (scope) return { value: scope[variable], ref: { ...ref, variable } };
  }
  return undefined;
}
