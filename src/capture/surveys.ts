// The statements of cells and of the user's files that may change a module, taken together.
import { createRequire } from "node:module";
import path from "node:path";
import { remember } from "../support/memo";
import { isLibraryFile, isPackageFile } from "../support/places";
import { holderOfProperty, type Route, UNKNOWN_KEY } from "./aliases";
import { importerOf } from "./imports";
import { cellScripts, compiledModuleAt, type Script, scriptNamed } from "./scripts";
import { type Statement, type Survey, surveyScript } from "./statements";

const surveys = new WeakMap<Script, Survey>();
const loadedBy = new WeakMap<Script, Map<string, Script | undefined>>();

function localModuleOf(script: Script, specifier: string | undefined): Script | undefined {
  if (!specifier?.startsWith(".")) return undefined;
  const find = (): Script | undefined => {
    try {
      const importer = importerOf(script.name);
      const file =
        compiledModuleAt(path.resolve(importer, "..", specifier)) ??
        createRequire(importer).resolve(specifier);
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

/** A statement about a holder stands once for each module that is given to that. */
function statementsOf(all: Survey[]): Statement[] {
  const given = new Map<string, Route[]>();
  for (const [holder, route] of all.flatMap((survey) => survey.given))
    remember(given, holder, () => []).push(route);
  const contents = new Map<string, Route[]>();
  const modulesIn = (holder: string): Route[] => {
    // The empty list ends a circle.
    if (!contents.has(holder))
      contents.set(holder, []).set(
        holder,
        (given.get(holder) ?? []).flatMap((each) => resolve(each, 0)),
      );
    return contents.get(holder)!;
  };
  const along = (holder: string, path: string[]): Route[] =>
    modulesIn(holder).map((each) => ({ ...each, path: [...each.path, ...path] }));
  /** `kept` is how many of the last keys cannot be those of the user's own objects. */
  const resolve = (route: Route, kept: number): Route[] => {
    const { holder, path } = route;
    if (holder === undefined) return [route];
    const isItem = path[0] === UNKNOWN_KEY && path.length > kept;
    const ofProperties = path
      .slice(0, path.length - kept)
      .flatMap((key, at) => along(holderOfProperty(key), path.slice(at + 1)));
    const routes = [...along(holder, path.slice(Number(isItem))), ...ofProperties];
    return [...new Map(routes.map((each) => [[each.specifier, ...each.path].join(), each])).values()];
  };
  return all.flatMap(({ statements }) =>
    statements.flatMap((each) =>
      resolve(each, each.call ? 0 : 1).map((route) => {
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
    const survey = remember(surveys, script, () =>
      surveyScript(script, isCell || !!script.sourceMaps, names),
    );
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
