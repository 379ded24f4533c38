import { createRequire } from "node:module";
import vm from "node:vm";
import { adoptNamelessCells, type CellSource, registerCell } from "../capture/scripts";
import { analyseScopes, type AnyNode, applyEdits, type Edit, parse, walk } from "../capture/syntax";
import { setTranspiler } from "../traceback/sources";
import { extendImports } from "./imports";
import { closedOver, type Converted, type Tslab, wrap } from "./tslab";

const CELL_END = "\n})(__tslab__.exports, __tslab__.require)";
const isCell = (text: string): boolean => text.endsWith(CELL_END);

const LEAD = "(async function () {";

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

/** Gives every cell a name of its own in stack frames, and keeps its text as it was typed. */
export function watchCompilation(tslab: Tslab, importing: CellSource, runningCell: () => CellSource): void {
  adoptNamelessCells(isCell, importing);
  const original = tslab.converter.convert;
  wrap(tslab.converter, "convert", (convert, declarations, source) => {
    runPendingTimers(original);
    return mend(convert(declarations, source), tslab.variables);
  });
  extendImports(tslab, original);
  wrap(vm, "runInThisContext", (run, text, options) => {
    if (typeof text !== "string" || !isCell(text)) return run(text, options);
    const cell = runningCell();
    registerCell(cell, text);
    return run(text, { ...(options as object), filename: cell.name });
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
}
