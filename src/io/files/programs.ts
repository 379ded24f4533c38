// What another program reads cannot be seen. So all that it is likely to depend on counts.
import fs from "node:fs";
import path from "node:path";
import type { EnvVars } from "../../support/env-vars";
import { statOf } from "../../support/stat";
import { findProgram } from "../../support/system/programs";
import { isScript } from "./named";
import { entriesOf } from "./observe";
import { PROGRAM } from "./variables";

const [MOST_SOURCES, MOST_FOLDERS, LARGEST_READ, MOST_NAMES] = [2000, 500, 1e6, 300];

const languageOf = (file: string): string =>
  path
    .extname(file)
    .toLowerCase()
    .replace(/^\.([cm]?[jt]s)$/, ".js");

/** The files in a language under a folder, any of which a script there may load. */
export function sourcesUnder(root: string, language: string): string[] {
  const [folders, sources] = [[root], [] as string[]];
  for (const folder of folders) {
    const entries = statOf(path.join(folder, "pyvenv.cfg")) ? [] : entriesOf(folder);
    for (const entry of entries.filter(({ name }) => !/^(\.|node_modules$|__pycache__$)/.test(name))) {
      const file = path.join(folder, entry.name);
      if (entry.isDirectory() && folders.length < MOST_FOLDERS) folders.push(file);
      else if (languageOf(file) === language && sources.length < MOST_SOURCES) sources.push(file);
    }
  }
  return sources;
}

export const sourcesBeside = (script: string): string[] =>
  sourcesUnder(path.dirname(script), languageOf(script));

export function textOfFile(file: string): string {
  try {
    return statOf(file)!.size < LARGEST_READ ? fs.readFileSync(file, "latin1") : "";
  } catch {
    return "";
  }
}

const NAMED_VARIABLE = /\$\{?([A-Za-z_]\w*)|(?:env|environ|ENV|getenv|environ\.get)\W{1,3}([A-Za-z_]\w*)/g;

/** The variables that a text names as such, and any word of it in capitals that is set. */
export function variablesNamedIn(text: string, env: EnvVars): string[] {
  const named = Array.from(text.matchAll(NAMED_VARIABLE), (match) => match[1] ?? match[2]);
  const capitals = (text.match(/\b[A-Z][A-Z\d_]+\b/g) ?? []).filter((word) => word in env);
  // The shell sets these for itself.
  return [...new Set([...capitals, ...named])]
    .filter((name) => !/^(PWD|OLDPWD|SHLVL|_)$/.test(name))
    .slice(0, MOST_NAMES);
}

const programsIn = (text: string, env: EnvVars): string[] =>
  [...new Set(text.match(/(?<![\w./$-])[a-zA-Z][\w.+-]*(?![\w/=])/g))]
    .slice(0, MOST_NAMES)
    .filter((word) => findProgram(word, env.PATH))
    .map((word) => PROGRAM + word);

/** For a command, given the files that it names: more files, and variables and programs by the names under which they count. */
export function dependenciesOf(command: string, named: string[], cwd: string, env: EnvVars) {
  const scripts = named.filter(
    (file) => isScript(file) || /^#!/.test(!path.extname(file) ? textOfFile(file) : ""),
  );
  // As with `python -m` and `python -c`, which import from the working folder.
  const ofFolder = /\bpython[\d.]*\s+(-\w+\s+)*-[cm]\b/.test(command) ? sourcesUnder(cwd, ".py") : [];
  const sources = [...new Set([...scripts.filter(isScript).flatMap(sourcesBeside), ...ofFolder])];
  const forShell = scripts.map((file) =>
    /^(\.(ba)?sh)?$/.test(path.extname(file))
      ? textOfFile(file)
      : (/^#!.*/.exec(textOfFile(file))?.[0] ?? ""),
  );
  const variables = [command, ...new Set([...scripts, ...sources].map(textOfFile))].flatMap((text) =>
    variablesNamedIn(text, env),
  );
  return {
    sources,
    variables: [...variables, ...[command, ...forShell].flatMap((text) => programsIn(text, env))],
  };
}
