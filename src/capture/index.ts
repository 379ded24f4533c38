// What a function takes along: its closure, the modules that it uses, and the settings made to them.
export { analyse } from "./closures/analyse";
export {
  type AnyFunction,
  capture,
  Closure,
  definingScript,
  ImportedBinding,
  setHomeObject,
  setOrigin,
  sourceOf,
  Unavailable,
} from "./closures/closure";
export { type Analysis, type Code, type Slot, STAND_INS } from "./closures/code";
export { parseScript } from "./closures/declarations";
export { isUserGlobal } from "./closures/globals";
export {
  evaluateInCaller,
  inspectFunction,
  inspectingOnce,
  keepDebuggerOn,
  runTerminable,
  type Scopes,
  scopeWith,
  stateOfPromise,
  variableIn,
  withDebugger,
  withScripts,
} from "./closures/inspector";
export { keysOfWeak, namedKeysOf, partsOfProxy, privateKeysOf } from "./closures/internals";
export { parseFunction } from "./closures/prepare";
export { Box, type CellGlobals, revive, type Revived, uninitialisedBox } from "./closures/revive";
export { withSampleInstance } from "./closures/sample";
export {
  adoptNamelessCells,
  ANONYMOUS,
  CELL_END,
  cellDefining,
  cellScripts,
  type CellSource,
  forgetScript,
  identifyScript,
  isCompiled,
  isMadeFromText,
  labelOfScript,
  LAST_NAME,
  LAST_VALUE,
  NAMELESS,
  namelessScripts,
  offsetAt,
  type Position,
  positionAt,
  registerScript,
  type Script,
  scriptNamed,
  toPath,
} from "./closures/scripts";
export { type CallPosition, Site } from "./closures/site";
export { STOP_CHECK, STOP_POINT } from "./closures/stop-points";
export { analyseScopes, type AnyNode, type Edit, keyOf, literalText, parse, walk } from "./closures/syntax";
export { orUndefined, Uninitialised, uninitialised } from "./closures/uninitialised";
export { watchCaptures } from "./closures/watch-captures";
export { awaitedModule, noteEdits, noteLoading } from "./modules/es-modules";
export {
  findExport,
  findExportedSymbol,
  findKnownExport,
  indexEsModules,
  isIndexed,
  modulesOfPackage,
  refreshExports,
  registriesBeside,
} from "./modules/exports-index";
export {
  afterLoading,
  awaitedRef,
  fileRef,
  importedBinding,
  importerOf,
  type ImportRef,
  loadImport,
  preloadImports,
} from "./modules/imports";
export { importDefault, newImportStar } from "./modules/interop";
export { throughItsAuthor } from "./modules/lasting-exports";
export { scopesOf, variablesOfScript } from "./modules/module-scopes";
export {
  forgetModuleStates,
  isBare,
  isWeak,
  ModuleState,
  placeInState,
  StatePlace,
} from "./modules/module-state";
export { watchLoadsWith } from "./modules/loads";
export {
  findPackage,
  firstMet,
  namesNeeded,
  type Package,
  packageDirOf,
  readManifest,
  specifiersIn,
  stampOf,
} from "./modules/packages";
export {
  foldersBehind,
  foldersOfModule,
  modulesOfCode,
  moduleStatesOf,
  noteImport,
  noteReached,
  reachedHere,
  requiredByUser,
} from "./modules/reached";
export { MustAwait, requireAny, requireNow, requireOf, untilLoaded } from "./modules/require";
export { resolveEither, resolveImport } from "./modules/resolve";
export { forEachPart, isObject, sizeOfCollection } from "./modules/routes";
export {
  editionOfModules,
  forgetEditedModules,
  WatchedModule,
  watchFile,
  watchImport,
  watchLoads,
} from "./modules/versions";
export { type Act, actOn } from "./settings/act";
export { beginReading, Breakpoints } from "./settings/breakpoints";
export { aroundTarget, type Root } from "./settings/hook";
export { listenForCalls, listenForEscapes, listenForSettings, type Setting } from "./settings/observe";
export { notePackage, ownerOf, usesPackages } from "./settings/owned";
export { hasPatchFrom, isSize, Probe, watchBuiltIns } from "./settings/probe";
export { MOST_REPEATS } from "./settings/repeats";
export {
  firstOf,
  importsForEffect,
  passesPackageOn,
  rootOfSpecifier,
  rootsIn,
  type SettingStatement,
  specifierOf,
  specifierOfVariable,
  statementsIn,
} from "./settings/statements";
export { endsItsStatement } from "./settings/stops";
export { defineHook, standInFor, watchAfresh } from "./settings/watched";
