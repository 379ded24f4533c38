import type { Program } from "acorn";
import { type Slot, STAND_INS } from "./code";
import { type AnyNode, applyEdits, type Edit, parse, walk } from "./syntax";

export interface ParsedFunction {
  program: Program;
  node: AnyNode;
  isMethod: boolean;
  /** The length of what was put before the text to make it parse. */
  lead: number;
}

/** Parses the text of a function, a class or a method. Offsets are `lead` more than in the text. */
export function parseFunction(text: string): ParsedFunction {
  const expressionOf = (program: Program): AnyNode => (program.body[0] as { expression: AnyNode }).expression;
  try {
    const program = parse(`(${text})`);
    return { program, node: expressionOf(program), isMethod: false, lead: 1 };
  } catch {
    const program = parse(`({${text}})`);
    const [method] = (expressionOf(program) as { properties: { value: AnyNode }[] }).properties;
    return { program, node: method.value, isMethod: true, lead: 2 };
  }
}

/**
 * Rewrites a function so that it can be evaluated alone, with no side effect and with every line
 * where it was. Static fields are dropped, since their present values travel as properties.
 */
export function prepare(source: string, dropName: boolean): { text: string; slots: Slot[] } {
  const { node, lead } = parseFunction(source);
  const edits: Edit[] = [];
  const slots: Slot[] = [];
  const replace = ({ start, end }: { start: number; end: number }, text: string): void => {
    const isInsideAnother = edits.some((edit) => edit.start <= start - lead && end - lead <= edit.end);
    if (!isInsideAnother) edits.push({ start: start - lead, end: end - lead, text });
  };

  if (node.type === "FunctionExpression" && node.id && dropName) replace(node.id, "");
  if (node.type === "ClassExpression") {
    if (node.superClass) {
      replace(node.superClass, STAND_INS.superclass);
      slots.push({ kind: "superclass", name: STAND_INS.superclass, isEarly: true });
    }
    let setters = "";
    for (const member of node.body.body) {
      if (member.type === "StaticBlock") replace(member, ";");
      if (member.type !== "PropertyDefinition" || !member.static) continue;
      if (member.key.type !== "PrivateIdentifier") {
        replace(member, ";");
        continue;
      }
      const name = `#${member.key.name}`;
      replace(member, `static ${name};`);
      setters += `;static{${STAND_INS.private}["${name}"]=(value)=>{this.${name}=value}}`;
      slots.push({ kind: "private", name });
    }
    if (setters) replace({ start: node.end - 1, end: node.end }, `${setters}}`);
  }

  walk(node, (inner) => {
    if (inner.type === "ImportExpression")
      replace({ start: inner.start, end: inner.start + 6 }, STAND_INS.import);
    if (inner.type === "MetaProperty" && inner.meta.name === "import") replace(inner, STAND_INS.meta);
  });
  return { text: applyEdits(source, edits), slots };
}
