// What a package's text says about a variable or property in which one call may leave an object for a later one.
import { remember } from "../support/memo";
import { type Syntax, syntaxOfFile } from "./package-syntax";
import { type AnyNode, nodesAround } from "./syntax";
import { namesInFile, READS, textOfFile, type Use } from "./usage";

/** A function, by its name and its text. */
interface User {
  name: string;
  source: string;
}

export interface SlotUse {
  /** They put an object there that they were given or have made. */
  writers: User[];
  /** They compare it or hand it out, and never assign it: what assigns it too keeps a memo. */
  readers: User[];
  /** The package itself compares it, or what a reader gives. */
  isCompared: boolean;
  /** It gets a new object or array that has what a writer was given. */
  isWrapped: boolean;
  /** It gets a new table from time to time. */
  isRenewed: boolean;
}

type Fn = Extract<AnyNode, { params: unknown }>;
const isFunction = (node: AnyNode): node is Fn => node.type.includes("Function");

function nameOf(node: AnyNode | null | undefined): string | undefined {
  if (node?.type === "Identifier" || node?.type === "PrivateIdentifier") return node.name;
  return node?.type === "MemberExpression" && !node.computed ? nameOf(node.property) : undefined;
}

function userOf(around: AnyNode[], { text }: Syntax): User {
  const at = around.findLastIndex(isFunction);
  const [fn, holder] = [around[at], around[at - 1]] as (AnyNode & Record<string, AnyNode | undefined>)[];
  const name = nameOf(holder.key ?? holder.left ?? holder.id) ?? nameOf(fn.id) ?? "";
  return { name, source: text.slice(fn.start, fn.end) };
}

/** The expressions of which one gives the value of this one. */
function outcomesOf(node: AnyNode): AnyNode[] {
  if (node.type === "LogicalExpression") return [node.left, node.right].flatMap(outcomesOf);
  return node.type === "ConditionalExpression"
    ? [node.consequent, node.alternate].flatMap(outcomesOf)
    : [node];
}

export function partsOf(node: AnyNode): (AnyNode | null)[] {
  if (node.type === "ArrayExpression") return node.elements;
  return node.type === "ObjectExpression"
    ? node.properties.map((each) => ("value" in each ? each.value : null))
    : [];
}

function passesOn(parent: AnyNode, node: AnyNode): boolean {
  if (parent.type === "LogicalExpression") return parent.operator !== "&&" || parent.right === node;
  return (
    parent.type === "ChainExpression" || (parent.type === "ConditionalExpression" && parent.test !== node)
  );
}

interface Reading {
  kind: "compared" | "returned";
  isOfMember: boolean;
}

/** The same for a variable that has been given the value. */
function readingThrough(declarator: AnyNode, syntax: Syntax): Reading | undefined {
  const name = nameOf((declarator as { id?: AnyNode }).id)!;
  const variables = syntax.scopes.flatMap((scope) => scope.set.get(name) ?? []);
  const alias = variables.find(({ defs }) => defs[0]?.node === declarator);
  return alias?.references
    .filter((each) => each.isReadOnly())
    .map(({ identifier }) =>
      readingOf(nodesAround(syntax.program, (identifier as AnyNode).start), syntax, false),
    )
    .find((reading) => reading?.isOfMember === false);
}

/** What is done with the value of the last of these nodes, or with a member of it. */
function readingOf(around: AnyNode[], syntax: Syntax, follows = true): Reading | undefined {
  let isOfMember = false;
  for (let at = around.length - 1; at > 0; at--) {
    const [node, parent] = [around[at], around[at - 1]];
    if (parent.type === "MemberExpression" && parent.object === node && !isOfMember) isOfMember = true;
    else if (parent.type === "BinaryExpression" && /^[=!]==?$/.test(parent.operator)) {
      const other = parent.left === node ? parent.right : parent.left;
      const isLiteral = /^(Literal|UnaryExpression)$/.test(other.type) || nameOf(other) === "undefined";
      return isLiteral ? undefined : { kind: "compared", isOfMember };
    } else if (
      parent.type === "SwitchCase" ||
      (parent.type === "CallExpression" && nameOf(parent.callee) === "is")
    )
      return { kind: "compared", isOfMember };
    else if (parent.type === "ReturnStatement" || isFunction(parent)) return { kind: "returned", isOfMember };
    else if (parent.type === "VariableDeclarator" && follows && !isOfMember)
      return readingThrough(parent, syntax);
    else if (!passesOn(parent, node)) return undefined;
  }
  return undefined;
}

/** Each use of a name, as the nodes around it: a list for each variable, or one for all properties. */
function mentionsOf(syntax: Syntax, name: string, isVariable: boolean): AnyNode[][][] {
  const { program, scopes, text } = syntax;
  if (isVariable)
    return scopes
      .flatMap((scope) => scope.set.get(name) ?? [])
      .map(({ references, scope }) =>
        references
          .filter(({ from }) => from.variableScope !== scope.variableScope)
          .map(({ identifier }) => nodesAround(program, (identifier as AnyNode).start)),
      );
  const matches = text.matchAll(new RegExp(String.raw`\.#?${name.replaceAll("$", "\\$")}(?![\w$])`, "g"));
  return [
    Array.from(matches, ({ index }) => nodesAround(program, index + 1).slice(0, -1)).filter(
      (around) => around.at(-1)?.type === "MemberExpression" && around.some(isFunction),
    ),
  ];
}

function addUses(use: SlotUse, mentions: AnyNode[][], syntax: Syntax): void {
  const assigning = new Set<AnyNode>();
  const writers: User[] = [];
  let [isGiven, isWrapped] = [false, false];
  for (const around of mentions) {
    const [parent, node] = around.slice(-2);
    if (parent.type !== "AssignmentExpression" || parent.left !== node) continue;
    const fn = around.findLast(isFunction)!;
    assigning.add(fn);
    const writer = userOf(around, syntax);
    // A constructor fills a new object.
    const isOnThis = node.type === "MemberExpression" && node.object.type === "ThisExpression";
    if (isOnThis && /^(constructor$|[A-Z])/.test(writer.name)) continue;
    const { set } = syntax.scopes.find(({ block, type }) => block === fn && type === "function")!;
    const local = (each: AnyNode | null) => (each?.type === "Identifier" ? set.get(each.name) : undefined);
    const isArgument = (each: AnyNode | null): boolean =>
      each?.type === "ThisExpression" || local(each)?.defs[0]?.type === "Parameter";
    const values = outcomesOf(parent.right);
    const isTable = (each: AnyNode): boolean =>
      each.type === "NewExpression" && /^(Weak)?(Map|Set)$/.test(nameOf(each.callee) ?? "");
    use.isRenewed ||= parent.operator === "=" && isTable(parent.right);
    const wraps = values.flatMap(partsOf).some(isArgument);
    isWrapped ||= wraps;
    isGiven ||= wraps || values.some(isArgument);
    if (wraps || values.some((each) => isArgument(each) || local(each))) writers.push(writer);
  }
  use.writers.push(...writers);
  use.isWrapped ||= isWrapped;
  for (const around of mentions) {
    const reading = around.some((node) => assigning.has(node)) ? undefined : readingOf(around, syntax);
    // What the package makes and hands out is most often made on first use, on either side.
    if (!reading || (reading.isOfMember && !isWrapped) || (reading.kind === "returned" && !isGiven)) continue;
    const reader = userOf(around, syntax);
    const call = String.raw`${reader.name.replaceAll("$", "\\$")}\)?\(\)`;
    use.readers.push(reader);
    use.isCompared ||=
      reading.kind === "compared" ||
      (reader.name !== "" &&
        new RegExp(String.raw`${call}\s*[=!]==|[=!]==\s*[\w$.]*${call}`).test(syntax.text));
  }
}

const noUse = (): SlotUse => ({
  writers: [],
  readers: [],
  isCompared: false,
  isWrapped: false,
  isRenewed: false,
});

/** For a file that is too large to parse, patterns must do. */
function addGuesses(use: SlotUse, file: string, name: string): SlotUse {
  const has = (each: Use): boolean => namesInFile(file, each).has(name);
  if (!has("given") || !READS.some(has)) return use;
  for (const users of [use.writers, use.readers]) users.push({ name: "", source: "" });
  use.isCompared = true;
  return use;
}

const uses = new Map<string, SlotUse>();

export function useOfVariable(file: string, name: string): SlotUse {
  return remember(uses, `${name} ${file}`, () => {
    const [syntax, all] = [syntaxOfFile(file), noUse()];
    if (!syntax) return addGuesses(all, file, name);
    for (const mentions of mentionsOf(syntax, name, true)) {
      const own = noUse();
      addUses(own, mentions, syntax);
      all.isRenewed ||= own.isRenewed;
      if (own.writers.length === 0 || own.readers.length === 0) continue;
      all.writers.push(...own.writers);
      all.readers.push(...own.readers);
      all.isCompared ||= own.isCompared;
      all.isWrapped ||= own.isWrapped;
    }
    return all;
  });
}

/** It may have readers and no writers, since the user can assign a property too. */
export function useOfProperty(files: string[], name: string): SlotUse {
  const use = noUse();
  for (const file of files) {
    const syntax = syntaxOfFile(file);
    if (syntax) addUses(use, mentionsOf(syntax, name, false)[0], syntax);
    else addGuesses(use, file, name);
  }
  return use;
}

const listers = new Map<string, string[]>();

/** The names of the functions that count a `Map` or a `Set`, or go through it. `""` for one that the package itself may call. */
export function listersOf(file: string, name: string): string[] {
  const word = name.replace(/\W/g, "\\$&");
  const listing = String.raw`(?<![\w$])${word}\.(size\b|(forEach|keys|values|entries)\()|(?<=(\bof\s|\.\.\.|\.from\()\s*([\w$]+\.#?)*)${word}\s*[,)\]]`;
  return remember(listers, `${name} ${file}`, () =>
    [...textOfFile(file).matchAll(new RegExp(listing, "g"))].flatMap(({ index }) => {
      const syntax = syntaxOfFile(file);
      if (!syntax) return "";
      const around = nodesAround(syntax.program, index);
      const lister = around.some(isFunction) ? userOf(around, syntax).name : undefined;
      if (lister === undefined) return [];
      const call = new RegExp(
        String.raw`(?<![\w$]|function\s+)${lister.replaceAll("$", "\\$")}\([^()]*\)(?!\s*\{)`,
      );
      return call.test(syntax.text) ? "" : lister;
    }),
  );
}
