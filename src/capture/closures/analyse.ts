import { sha256 } from "../../support/hash";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { INTEROP_DIGESTS } from "../modules/interop";
import { HOOK, writeForm } from "../settings/hook";
import { actedOnIn, rootsIn, statementsIn } from "../settings/statements";
import { type Analysis, type Slot, STAND_INS } from "./code";
import { ESCAPES, onlyComputes } from "./confined";
import { type Declaration, enclosingScopesOf } from "./declarations";
import { isUserGlobal } from "./globals";
import { normalise } from "./normalise";
import { parseFunction, prepare } from "./prepare";
import { positionAt, type Script } from "./scripts";
import { analyseScopes, type AnyNode, literalText, walk } from "./syntax";

export interface Subject {
  source: string;
  name: string;
  script: Script | undefined;
  /** Where the source starts in the script. */
  offset: number;
  isInScope(name: string): boolean;
}

const isRelative = (specifier: string): boolean => /^(\.\.?(\/|$)|\/)/.test(specifier);

/** Whether `this` and `super` at the end of these ancestors are those of the outermost function. */
function isOutermost(ancestors: AnyNode[]): boolean {
  return !ancestors.slice(1).some((node) => /^Function|^ClassBody$/.test(node.type));
}

function isAssigned(target: AnyNode, parent: AnyNode | undefined, grandparent: AnyNode | undefined): boolean {
  if (parent?.type === "AssignmentExpression" || parent?.type === "AssignmentPattern")
    return parent.left === target;
  if (parent?.type === "ForOfStatement" || parent?.type === "ForInStatement") return parent.left === target;
  return (
    /^(UpdateExpression|ArrayPattern|ObjectPattern|RestElement)$/.test(parent?.type ?? "") ||
    grandparent?.type === "ObjectPattern"
  );
}

/** What a walk over a function finds, apart from its variables. */
function survey(root: AnyNode) {
  const ancestry = new Map<AnyNode, AnyNode[]>();
  const shorthands = new Set<number>();
  const hazards = new Set<string>();
  const found = { usesThis: false, usesSuper: false, usesForeignPrivate: false };
  walk(root, (node, ancestors) => {
    if (node.type === "CallExpression" && node.callee.type === "Identifier" && node.callee.name === "eval")
      hazards.add("eval");
    if (node.type === "Identifier") ancestry.set(node, ancestors.slice(-3).reverse());
    if (node.type === "ThisExpression" && isOutermost(ancestors)) found.usesThis = true;
    if (node.type === "Super" && isOutermost(ancestors)) found.usesSuper = true;
    if (node.type === "ObjectExpression" || node.type === "ObjectPattern") {
      for (const entry of node.properties)
        if (entry.type === "Property" && entry.shorthand) shorthands.add(entry.start);
    }
    if (node.type === "MemberExpression" && node.property.type === "PrivateIdentifier") {
      found.usesForeignPrivate ||= !ancestors.some((ancestor) => ancestor.type === "ClassBody");
    }
  });
  return { ...found, ancestry, shorthands, hazards };
}

/** Finds what a function takes from outside itself, and makes the code to ship. */
export function analyse({ source, name, script, offset, isInScope }: Subject): Analysis {
  const around = enclosingScopesOf(script, offset, offset + source.length);
  // After `f = memoise(f)`, the `f` inside the function is the new one.
  const isRebound = around.isDeclaration && !around.declarationOf(name).isConstant;
  const { text, slots } = prepare(source, isRebound);
  const { program, node, isMethod, lead } = parseFunction(text);
  const { ancestry, shorthands, hazards, usesThis, usesSuper, usesForeignPrivate } = survey(node);
  const isUsers = script !== undefined && !isPackageFile(script.name) && !isLibraryFile(script.name);
  const isArrow = node.type === "ArrowFunctionExpression";
  if (isArrow && usesThis) slots.push({ kind: "this", name: "this", isEarly: true });
  if (isMethod && usesSuper) slots.push({ kind: "home", name: "super" });

  const declarations: (Declaration | undefined)[] = slots.map(() => undefined);
  const slotAt = new Map<AnyNode, number>();
  const loads = new Set<string>();
  const unbound = new Set<string>();
  let isConfined = !ESCAPES.test(text);
  const use = (at: AnyNode, wanted: Slot, declaration?: Declaration): Slot => {
    let index = slots.findIndex(
      (s) => s.kind === wanted.kind && s.name === wanted.name && s.holder === wanted.holder,
    );
    if (index < 0) {
      index = slots.push(wanted) - 1;
      declarations.push(declaration);
    }
    slotAt.set(at, index);
    return slots[index];
  };

  const scopes = analyseScopes(program);
  const references = [...scopes.globalScope!.through];
  references.sort((a, b) => (a.identifier as AnyNode).start - (b.identifier as AnyNode).start);
  for (const reference of references) {
    const identifier = reference.identifier as AnyNode & { name: string };
    const variable = identifier.name;
    const [parent, grandparent, above] = ancestry.get(identifier) ?? [];
    if (variable === STAND_INS.superclass || variable === STAND_INS.private) continue;
    if (variable === STAND_INS.meta) {
      use(identifier, { kind: "meta", name: variable });
    } else if (variable === STAND_INS.import || (variable === "require" && isInScope(variable))) {
      if (parent?.type !== "CallExpression" || parent.callee !== identifier) continue;
      const specifier = literalText(parent.arguments[0]);
      if (specifier === undefined) hazards.add("computed import");
      else if (variable !== "require" || !isRelative(specifier)) loads.add(specifier);
      else use(parent, { kind: "module", name: specifier }, around.declarationOf(variable));
    } else if (isInScope(variable) || isUserGlobal(variable)) {
      const declaration = around.declarationOf(variable);
      const isMember =
        parent?.type === "MemberExpression" && parent.object === identifier && !parent.computed;
      let slot: Slot;
      if (declaration.isModuleAlias && isMember && parent.property.type === "Identifier") {
        slot = use(parent, { kind: "member", name: parent.property.name, holder: variable }, declaration);
        if (isAssigned(parent, grandparent, above)) slot.isWritten = true;
      } else {
        slot = use(
          identifier,
          { kind: isInScope(variable) ? "variable" : "global", name: variable },
          declaration,
        );
        if (reference.isWrite()) slot.isWritten = true;
        if (!declaration.isConstant || (isUsers && declaration.isLexical))
          (slot.mentions ??= []).push([identifier.start - lead, shorthands.has(identifier.start)]);
      }
      if (reference.from.type === "class" && reference.from.block === node) slot.isEarly = true;
    } else {
      if (!(variable in globalThis)) unbound.add(variable);
      isConfined &&= onlyComputes(identifier, parent, grandparent);
    }
  }

  for (const part of isUsers ? actedOnIn(node) : [])
    if (slotAt.has(part)) slots[slotAt.get(part)!].isActedOn = true;
  const rootOf = rootsIn(scopes, (variable) =>
    isInScope(variable) ? around.declarationOf(variable).root : "global",
  );
  const marks = (isUsers && !script.sourceMaps && !text.includes(HOOK) ? statementsIn(node, rootOf) : [])
    .filter(
      ({ node, root, use, ancestors, target }) =>
        root !== "other" &&
        node.type !== "NewExpression" &&
        (use !== "kept" || /^(Arrow|Return)/.test(ancestors.at(-1)!.type)) &&
        target.type !== "SequenceExpression",
    )
    .map((each): [number, number, string] => [
      each.hooked.start - lead,
      each.hooked.end - lead,
      writeForm(each),
    ]);

  const isClass = node.type === "ClassExpression";
  const isStrict = around.isStrict && !isClass;
  const place = {
    script: script?.name ?? "<unknown>",
    ...(script ? positionAt(script, offset) : { line: 0, column: 0 }),
  };
  const digestWith = (spellings: Parameters<typeof normalise>[1]): string =>
    sha256(`${isStrict}${isMethod}${normalise(node, spellings)}`);
  const digest = INTEROP_DIGESTS.get(source) ?? digestWith(slotAt);
  const id = around.isDeclaration && node.type === "FunctionExpression" ? node.id : undefined;
  const slot = slots.findIndex((each) => each.holder === "exports" && each.name === id?.name);
  // It then reads as the same function does in a file, where its name is no capture.
  const respelled = ([at, index]: [AnyNode, number]) =>
    [at, index === slot ? id! : index - Number(index > slot)] as const;
  const own = slot < 0 ? undefined : { slot, digest: digestWith(new Map(Array.from(slotAt, respelled))) };
  const needs = { loads: [...loads], hazards: [...hazards], ...(marks.length > 0 && { marks }) };
  isConfined &&= loads.size + hazards.size === 0;
  const code = { digest, own, text, isMethod, isStrict, isConfined, slots, ...place, ...needs };
  let obstacle: Analysis["obstacle"];
  const COPY_FIRST = isUsers ? "Copy what it needs into constants first." : undefined;
  if (usesForeignPrivate)
    obstacle = ["a function that uses #private members of the class around it", COPY_FIRST];
  if (isArrow && usesSuper) obstacle = ["an arrow function that uses `super`", COPY_FIRST];
  if (isUsers && hazards.has("eval"))
    obstacle = [
      "a caller of `eval`",
      "Its text may use any variable. Use new Function(…), and pass that what it needs.",
    ];
  const params = "params" in node ? node.params : undefined;
  const optional = params?.findIndex(({ type }) => type === "AssignmentPattern" || type === "RestElement");
  return {
    length: optional === -1 ? params!.length : optional,
    code: { id: sha256(JSON.stringify(code)).slice(0, 24), ...code },
    declarations,
    unbound: [...unbound],
    usesReceiver: (usesThis || usesSuper) && !isArrow && !isClass,
    isClass,
    obstacle,
  };
}
