/*
 * Finds the cells that were stored in format 1. Their keys have the text that tslab's compiler made of them, so
 * that text is made again, with tslab's own TypeScript for the last step.
 */
import { createRequire } from "node:module";
import MagicString from "magic-string";
import type TypeScript from "typescript";
import type { Entry } from "../../cache";
import { type AnyNode, LAST_NAME, literalText, parse, walk } from "../../capture";
import { encodingOf } from "../../codec";
import { mayHaveReadUnseen } from "../../engine";
import { ResourceHandle } from "../../workers";
import type { CompiledCell } from "../compiler/cell";
import { mayNeedWaiting } from "../compiler/names";
import { spansIn } from "./functions";
import type { CellKey, CellSubject } from "./key";

/** The cell as a module that exports its names and its last value, and has those of earlier cells from `exports`. */
function asModule({ plain: { code, program }, mentions, variables: names }: CompiledCell): string {
  const text = new MagicString(code);
  walk(program, (node, ancestors) => {
    const name = mentions.get(node)?.name;
    if (name === undefined || names.includes(name)) return;
    // The walk leaves out the properties of a pattern.
    const isShorthand = ancestors
      .flatMap((each): AnyNode[] => (each.type === "ObjectPattern" ? each.properties : [each]))
      .some((each) => each.type === "Property" && each.shorthand && each.start === node.start);
    text.appendLeft(node.start, `${isShorthand ? `${name}: ` : ""}exports.`);
  });
  const last = program.body.at(-1);
  if (last && code.startsWith(`${LAST_NAME} = `, last.start)) text.prependLeft(last.start, "export const ");
  return `${text}\nexport { ${names} };`;
}

/** The module of a statement that an `import` was compiled to. */
function importedBy(node: AnyNode | null | undefined): string | undefined {
  if (node?.type === "VariableDeclaration") return importedBy(node.declarations[0].init);
  if (node?.type === "ExpressionStatement") return importedBy(node.expression);
  if (node?.type !== "CallExpression" || node.callee.type !== "Identifier") return undefined;
  if (node.callee.name === "require") return literalText(node.arguments[0]);
  return node.callee.name.startsWith("__import") ? importedBy(node.arguments[0]) : undefined;
}

/** Statements whose functions the present compiler does not write. */
const OF_IMPORTS = /^(var __(import\w+|createBinding|setModuleDefault) =|Object\.defineProperty\(exports,)/;

export function inFormat1(subject: CellSubject): CellSubject {
  const ts = createRequire(require.resolve("tslab"))("@tslab/typescript-for-tslab") as typeof TypeScript;
  const { compiled } = subject;
  const compilerOptions = {
    module: ts.ModuleKind.CommonJS,
    target: ts.ScriptTarget.ES2022,
    esModuleInterop: true,
    noImplicitUseStrict: true,
  };
  const { outputText } = ts.transpileModule(asModule(compiled), { fileName: "cell.js", compilerOptions });
  const text = new MagicString(outputText);
  const program = parse(outputText, "cell");
  for (const statement of program.body) {
    const specifier = importedBy(statement);
    if (specifier !== undefined && mayNeedWaiting(specifier))
      text.appendLeft(
        statement.start,
        `{ const $loading = __tslab__.load(${JSON.stringify(specifier)}); if ($loading) await $loading; } `,
      );
  }
  const added = program.body.filter(({ start }) => OF_IMPORTS.test(outputText.slice(start, start + 50)));
  let count = 0;
  // The cell itself is function 0.
  const ordinals = [
    0,
    ...spansIn(program).map((span) =>
      added.some(({ start, end }) => start <= span.start && span.end <= end) ? undefined : ++count,
    ),
  ];
  return { ...subject, format: "cell 1", code: text.toString(), declared: compiled.variables, ordinals };
}

/** For an entry of an earlier release. */
export function mayBeStale(entry: Entry, key: CellKey): boolean {
  const isChangeable = (value: unknown): boolean => {
    const encoding = value instanceof ResourceHandle ? encodingOf(value) : undefined;
    return encoding?.as === "resource" && !encoding.isReadonly;
  };
  const call = { spec: { kind: "function" }, options: {} } as const;
  return (
    mayHaveReadUnseen(entry, key.graph, call) || key.encoder.visited().some(([value]) => isChangeable(value))
  );
}
