import { createRequire } from "node:module";
import vm from "node:vm";
import { adoptNamelessCells, CELL_END, type CellSource } from "../capture/scripts";
import { analyseScopes, type AnyNode, applyEdits, type Edit, parse, walk } from "../capture/syntax";
import { ConfigError } from "../support/errors";
import { setTranspiler } from "../traceback/sources";
import { CompileMemo } from "./compile-memo";
import { extendImports, statementsOf, LEAD } from "./imports";
import { closedOver, type Converted, type Tslab, wrap } from "./tslab";

const isCell = (text: string): boolean => text.endsWith(CELL_END);

/** Mends two things that tslab's compiler misses: `{ k }` with `k` from an earlier cell, and some top-level awaits. */
function mend(converted: Converted, variables: object): Converted {
  const { output } = converted;
  if (!output) return converted;
  let program;
  try {
    program = parse(`${LEAD}${output}\n})`);
  } catch {
    return converted;
  }
  const free = new Set(
    analyseScopes(program).globalScope!.through.map(({ identifier }) => (identifier as AnyNode).start),
  );
  const edits: Edit[] = [];
  let { hasToplevelAwait } = converted;
  walk(program, (node, ancestors) => {
    if (node.type === "AwaitExpression" || (node.type === "ForOfStatement" && node.await)) {
      hasToplevelAwait ||= ancestors.filter(({ type }) => type.includes("Function")).length === 1;
    }
    if (node.type !== "ObjectExpression" && node.type !== "ObjectPattern") return;
    for (const property of node.properties) {
      if (property.type !== "Property" || !property.shorthand || property.key.type !== "Identifier") continue;
      const { name, start, end } = property.key;
      if (free.has(start) && Object.hasOwn(variables, name)) {
        edits.push({ start: start - LEAD.length, end: end - LEAD.length, text: `${name}: exports.${name}` });
      }
    }
  });
  return { ...converted, output: applyEdits(output, edits), hasToplevelAwait };
}

function namesOfPattern(node: AnyNode | null): string[] {
  if (node?.type === "Identifier") return [node.name];
  if (node?.type === "ObjectPattern") return node.properties.flatMap(namesOfPattern);
  if (node?.type === "ArrayPattern") return node.elements.flatMap(namesOfPattern);
  const { value, left, argument } = (node ?? {}) as Record<string, AnyNode | undefined>;
  return node ? namesOfPattern(value ?? left ?? argument ?? null) : [];
}

/** Gives later cells each variable of `const a = …, b = …` as soon as it has a value, since the next may fail. */
export function exportingEach(output: string): string {
  if (!/^(const|let|var) /m.test(output)) return output;
  const edits = statementsOf(output).flatMap((statement): Edit[] => {
    const declarators = statement.type === "VariableDeclaration" ? statement.declarations.slice(0, -1) : [];
    return declarators.flatMap(({ id, end, init }) => {
      const names = namesOfPattern(id);
      const text = `, {} = (${names.map((name) => `exports.${name} = ${name}, `).join("")}0)`;
      return init ? { start: end - LEAD.length, end: end - LEAD.length, text } : [];
    });
  });
  return applyEdits(output, edits);
}

/** The cell that imports the library is compiled already, so its names are mended where they are looked for: on the global object. */
function mendImporting({ importing, variables }: Tslab): void {
  if (!importing?.converted.output) return;
  const { output, hasToplevelAwait } = importing.converted;
  const mended = mend(importing.converted, variables);
  for (const [, name] of mended.output!.matchAll(/([\w$]+): exports\.\1\b/g))
    if (mended.output !== output && !(name in globalThis))
      Object.defineProperty(globalThis, name, {
        get: () => variables[name],
        enumerable: true,
        configurable: true,
      });
  if (hasToplevelAwait || !mended.hasToplevelAwait) return;
  const value = (): never => {
    Reflect.deleteProperty(globalThis, "await");
    throw new ConfigError(
      "tslab took `await (…)` for a call. tslab-flow has mended that by now: run this cell again.",
    );
  };
  Object.defineProperty(globalThis, "await", { value, configurable: true });
}

/**
 * tslab gives its compiler a single timer and never fires it unasked. After a package is installed or
 * upgraded, the compiler has one pending, and every later cell would fail on it.
 */
function runPendingTimers(convert: unknown): void {
  for (let left = 3; left > 0; left--) {
    const timer = closedOver(convert, "rebuildTimer") as { callback: unknown } | null | undefined;
    const callback = closedOver(timer?.callback, "callback");
    if (typeof callback !== "function") return;
    (closedOver(convert, "sys") as { clearTimeout(timer: unknown): void }).clearTimeout(timer);
    callback();
  }
}

interface TypeScript {
  transpileModule(source: string, options: object): { outputText: string; sourceMapText?: string };
}

/** Gives every cell a name of its own in stack frames, and has `around` run it. */
export function watchCompilation(
  tslab: Tslab,
  importing: CellSource,
  around: (text: string, run: (filename: string) => unknown) => unknown,
): CompileMemo {
  adoptNamelessCells(isCell, importing);
  const original = tslab.converter.convert;
  wrap(tslab.converter, "convert", (convert, declarations, source) => {
    runPendingTimers(original);
    return convert(declarations, source);
  });
  for (const name of ["inspect", "complete"] as const)
    wrap(tslab.converter, name, (ask, declarations, source, position) => {
      runPendingTimers(original);
      return ask(declarations, source, position);
    });
  const memo = new CompileMemo(tslab);
  wrap(tslab.converter, "convert", (convert, ...args) => mend(convert(...args), tslab.variables));
  mendImporting(tslab);
  extendImports(tslab, original);
  wrap(vm, "runInThisContext", (run, text, options) => {
    if (typeof text !== "string" || !isCell(text)) return run(text, options);
    return around(text, (filename) => run(text, { ...(options as object), filename }));
  });
  setTranspiler((typed) => {
    const typescript = createRequire(tslab.file)("@tslab/typescript-for-tslab") as TypeScript;
    const compilerOptions = {
      target: "ES2022",
      module: "ESNext",
      sourceMap: true,
      experimentalDecorators: true,
      newLine: "lf",
    };
    const { outputText, sourceMapText } = typescript.transpileModule(typed, { compilerOptions });
    return { text: outputText, sourceMap: sourceMapText! };
  });
  return memo;
}
