// The statements of cells and of the user's files that may change a module, taken together.
import { createRequire } from "node:module";
import { remember } from "../support/memo";
import { isLibraryFile, isPackageFile } from "../support/places";
import { importerOf } from "./imports";
import { cellScripts, type Script, scriptNamed } from "./scripts";
import { type Route, type Statement, type Survey, surveyScript } from "./statements";

const surveys = new WeakMap<Script, Survey>();
const loadedBy = new WeakMap<Script, Map<string, Script | undefined>>();

function localModuleOf(script: Script, specifier: string | undefined): Script | undefined {
  if (!specifier?.startsWith(".")) return undefined;
  const find = (): Script | undefined => {
    try {
      const file = createRequire(importerOf(script.name)).resolve(specifier);
      return isPackageFile(file) || isLibraryFile(file) ? undefined : scriptNamed(file);
    } catch {
      return undefined;
    }
  };
  return remember(
    remember(loadedBy, script, () => new Map()),
    specifier,
    find,
  );
}

/** Where a route of a script leads, if the user's modules only pass a package on. */
function throughModules(route: Route, script: Script, left = 10): Route {
  const module = localModuleOf(script, route.specifier);
  const exported = module && surveys.get(module)?.exported;
  const [named, whole] = [exported?.get(route.path[0]), exported?.get("")];
  const inner = named ?? whole;
  if (!inner?.specifier || left === 0) return route;
  return throughModules(
    { ...inner, path: [...inner.path, ...route.path.slice(named ? 1 : 0)] },
    module!,
    left - 1,
  );
}

/** A statement about a parameter stands once for each module that is passed there. */
function statementsOf(all: Survey[]): Statement[] {
  const passed = new Map<string, Route[]>();
  for (const [name, route] of all.flatMap((survey) => survey.passed))
    remember(passed, name, () => []).push(route);
  const resolve = (route: Route, seen: Set<string>): Route[] => {
    const { parameter, path } = route;
    if (!parameter) return [route];
    const routes = seen.has(parameter) ? [] : (passed.get(parameter) ?? []);
    seen.add(parameter);
    return routes.flatMap((each) => resolve({ ...each, path: [...each.path, ...path] }, seen));
  };
  return all.flatMap(({ statements }) =>
    statements.flatMap((each) =>
      resolve(each, new Set()).map((route) => {
        const { specifier, path } = throughModules(route, each.script);
        return { ...each, specifier, path };
      }),
    ),
  );
}

/** The functions that the scripts have called, and those that these call. */
function calledBy(all: Survey[]): Set<string | undefined> {
  const called = new Set<string | undefined>([undefined]);
  for (const name of called)
    for (const { calls } of all) calls.get(name)?.forEach((each) => called.add(each));
  return called;
}

/** The statements of all cells, of these scripts and of the user's modules that they load, in the order that they were written. */
export function surveyAll(others: (Script | undefined)[]): {
  statements: Statement[];
  hasRun(statement: Statement): boolean;
} {
  const cells = cellScripts();
  const names: Survey["exported"] = new Map();
  const scripts = new Set([...cells, ...others].filter((script) => script !== undefined));
  const all: Survey[] = [];
  for (const script of scripts) {
    const isCell = cells.includes(script);
    const survey = remember(surveys, script, () => surveyScript(script, isCell, names));
    if (isCell) survey.exported.forEach((route, name) => names.set(name, route));
    for (const specifier of survey.specifiers) {
      const loaded = localModuleOf(script, specifier);
      if (loaded) scripts.add(loaded);
    }
    all.push(survey);
  }
  const called = calledBy(all);
  return { statements: statementsOf(all), hasRun: ({ inside }) => called.has(inside) };
}
