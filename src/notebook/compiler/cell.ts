// The last step for a cell: from its plain JavaScript to the script that runs.
import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import type { AnyNode } from "../../capture";
import { type Diagnostic, diagnosticAt } from "./diagnostics";
import type { Emitted } from "./emit";
import { type CellFacts, type NameContext, shareNames } from "./names";
import type { TypeScope } from "./scope";
import type { Source } from "./source";

export interface CompiledCell extends CellFacts {
  source: Source;
  /** The script of an async function, with the parameters in `CELL_LEAD`. */
  text: string;
  /** Its body. */
  code: string;
  sourceMaps: string[];
  /** The like script of only some statements of `plain`. */
  scriptOf(statements: AnyNode[]): string;
  /** The `const enum`s of other cells whose members are written into its code. */
  inlined: string[];
  /** Gives later cells the types of its names, apart from those that it did not get to. */
  commit(unreached?: string[]): void;
}

export type Earlier = Omit<NameContext, "written">;

const CELL_LEAD =
  "(async function (exports, require, $preload, $importMeta, __importStar, __importDefault) {\n";

export function finishCell(
  source: Source,
  emitted: Emitted,
  scope: TypeScope,
  earlier: Earlier,
): Omit<CompiledCell, "commit"> | Diagnostic[] {
  const written = new Map(
    source.declared.filter(({ kind }) => kind !== "type").map(({ name, kind }) => [name, kind]),
  );
  const complain = (offset: number, length: number, message: string): Diagnostic[] => {
    const at = diagnosticAt(emitted.code, offset, 0, []);
    const { line, column } = originalPositionFor(new TraceMap(emitted.sourceMap), {
      line: at.line + 1,
      column: at.column,
    });
    const text = source.text.split(/\r\n?|\n/)[(line ?? 1) - 1] ?? "";
    return [{ line: (line ?? 1) - 1, column: column ?? 0, text, length, messages: [message] }];
  };
  let linked;
  try {
    linked = shareNames(emitted.code, { written, ...earlier });
  } catch (error) {
    // What only a type check would have told, such as a name that is declared twice.
    if (!(error instanceof SyntaxError && "pos" in error)) throw error;
    return complain(Number(error.pos), 1, `${error.message.replace(/ \(\d+:\d+\)$/, "")}.`);
  }
  const { facts, output } = linked;
  for (const [node, { name, isWrite }] of facts.mentions) {
    const own = facts.declared.get(name);
    const isConstant = own ? own.isConstant : !written.has(name) && scope.isConstant(name);
    if (isWrite && isConstant)
      return complain(node.start, name.length, `Cannot assign to '${name}' because it is a constant.`);
  }
  const code = output.toString();
  output.prepend(CELL_LEAD).append("\n})");
  return {
    ...facts,
    source,
    code,
    text: output.toString(),
    sourceMaps: [output.generateMap({ hires: "boundary", source: "cell.js" }).toString(), emitted.sourceMap],
    scriptOf: (statements) =>
      `${CELL_LEAD}${statements.map(({ start, end }) => output.slice(start, end)).join("\n")}\n})`,
    inlined: [...source.words].filter((name) => !written.has(name) && scope.isInlined(name)),
  };
}
