import Module, { isBuiltin } from "node:module";
import path from "node:path";
import { nowOrPromised, requireAny, untilLoaded } from "../capture/require";
import { NAMELESS, namelessScripts, scriptNamed } from "../capture/scripts";
import { type AnyNode, applyEdits, type Edit, literalText, parse } from "../capture/syntax";
import { callersOf } from "../support/callers";
import { isLibraryFile } from "../support/places";
import { followEdits, watchIfLocal } from "./edited-modules";
import { resolveAsNodeDoes } from "./import-types";
import { closedOver, type Converted, type Tslab, wrap } from "./tslab";

export const LEAD = "(async function () {";

/** The module of a statement that an `import` was compiled to. */
function importedBy(node: AnyNode | null | undefined): string | undefined {
  if (node?.type === "VariableDeclaration") return importedBy(node.declarations[0].init);
  if (node?.type === "ExpressionStatement") return importedBy(node.expression);
  if (node?.type !== "CallExpression" || node.callee.type !== "Identifier") return undefined;
  if (node.callee.name === "require") return literalText(node.arguments[0]);
  return /^__(importStar|importDefault|exportStar)$/.test(node.callee.name)
    ? importedBy(node.arguments[0])
    : undefined;
}

export function statementsOf(output: string): AnyNode[] {
  try {
    const [wrapper] = parse(`${LEAD}${output}\n})`).body;
    return (wrapper as unknown as { expression: { body: { body: AnyNode[] } } }).expression.body.body;
  } catch {
    return [];
  }
}

/** Lets a cell wait at each import. It does so only if it must, since Stop cannot end a loop that comes after a wait. */
function awaitImports(converted: Converted): Converted {
  const { output } = converted;
  if (!output?.includes("require(")) return converted;
  const edits = statementsOf(output).flatMap((statement): Edit[] => {
    const specifier = importedBy(statement);
    if (specifier === undefined || isBuiltin(specifier) || /^tslab(-flow)?$/.test(specifier)) return [];
    const start = statement.start - LEAD.length;
    const text = `{ const $loading = __tslab__.load(${JSON.stringify(specifier)}); if ($loading) await $loading; } `;
    return [{ start, end: start, text }];
  });
  return edits.length > 0
    ? { ...converted, output: applyEdits(output, edits), hasToplevelAwait: true }
    : converted;
}

/** Has the `require` of cells, and of the modules that tslab compiles for them, load whatever Node can. */
function extendRequire(tslabDir: string, isTslabs: (module: Module) => boolean): void {
  const { require: plain } = Module.prototype;
  const callersText = (): string => {
    const caller = callersOf(extended, 10).find(
      (name) => name && !name.startsWith("node:") && !name.startsWith(tslabDir),
    );
    if (caller === undefined || isLibraryFile(caller)) return "";
    const scripts = caller === NAMELESS ? namelessScripts() : [scriptNamed(caller)];
    return scripts.map((script) => script?.text).join("\n");
  };
  function extended(this: Module | undefined, specifier: string): unknown {
    if (!this || !isTslabs(this) || typeof specifier !== "string") return plain.call(this, specifier);
    const attempt = (): unknown => {
      const exported = requireAny(specifier, this.filename, (name) => plain.call(this, name));
      watchIfLocal(specifier, this.filename);
      return exported;
    };
    return nowOrPromised(specifier, attempt, callersText);
  }
  Module.prototype.require = extended;
}

/** Lets cells import what Node can, and keeps edited modules from going stale in silence. `convert` is tslab's own. */
export function extendImports(tslab: Tslab, convert: Tslab["converter"]["convert"]): void {
  const cells = path.join(String(closedOver(convert, "cwd")), "src.js");
  const { compiledModules } = tslab;
  resolveAsNodeDoes(convert, tslab.file);
  extendRequire(
    path.dirname(tslab.file),
    ({ filename }) => filename === cells || compiledModules.has(filename),
  );
  const shared = Reflect.get(globalThis, "__tslab__") as { require: NodeJS.Require };
  Object.assign(shared, { load: (specifier: string) => untilLoaded(() => shared.require(specifier)) });
  followEdits(tslab, convert);
  wrap(tslab.converter, "convert", (compile, declarations, source) =>
    awaitImports(compile(declarations, source)),
  );
}
