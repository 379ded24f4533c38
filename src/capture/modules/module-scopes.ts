import { remember } from "../../support/memo";
import { inspectFunction, type Scopes, scopeWith, variableIn } from "../closures/inspector";
import { exportsOfScript } from "./exports-index";
import type { ImportRef } from "./imports";

/** What the exported functions of a package's script can see. Every copy of the package has the same. */
const scopesOfScripts = new Map<string, { ref: ImportRef; scopes: Scopes }[]>();

export const scopesOf = (script: string) =>
  remember(scopesOfScripts, script, () =>
    exportsOfScript(script).map(({ fn, ref }) => ({ ref, scopes: inspectFunction(fn).scopes })),
  );

/** All the variables of a package's script that its exports can see. */
export function variablesOfScript(script: string): { value: unknown; ref: ImportRef }[] {
  const names = new Set(scopesOf(script).flatMap(({ scopes }) => scopes.flatMap(Object.keys)));
  return [...names].map((name) => variableOfScript(script, name)!);
}

/** A variable of a package's script, if one of its exports can see it. */
export function variableOfScript(
  script: string,
  variable: string,
): { value: unknown; ref: ImportRef } | undefined {
  for (const { ref, scopes } of scopesOf(script)) {
    const scope = scopeWith(scopes, variable);
    if (scope) return { value: variableIn([scope], variable), ref: { ...ref, variable } };
  }
  return undefined;
}
