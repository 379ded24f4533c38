// A restored function is made from the text that its cell has now, and sees later cells' names as the original did.
import vm from "node:vm";
import {
  analyse,
  type AnyNode,
  type Box,
  type CellGlobals,
  cellScripts,
  type Closure,
  type Code,
  isMadeFromText,
  offsetAt,
  parseScript,
  revive,
  type Revived,
  type Script,
  scriptNamed,
  setOrigin,
  walk,
} from "../../capture";
import { capturesOf, type ClosureView, codeOf, hasTag, type Node, Refusal, withTag } from "../../codec";
import { remember } from "../../support/memo";
import { isLibraryFile } from "../../support/paths";
import type { CellKey } from "./key";

/** A function by the number in the key of one around it, which is 0 for the cell, and by its count within that. */
type StoredCode = Code & { site?: [anchor: number, ordinal: number] };

type Span = { start: number; end: number };
/** A function by its count among those of a script. */
type Place = { script: Script; index: number };

const spans = new WeakMap<Script, Span[]>();

const spansOf = (script: Script): Span[] =>
  remember(spans, script, () => spansIn(parseScript(script)!.program));

/** The text of each function, class and method, in order. */
export function spansIn(program: AnyNode): Span[] {
  const found: Span[] = [];
  walk(program, (node, ancestors) => {
    if (!/Function|^Class(Declaration|Expression)/.test(node.type)) return;
    const parent = ancestors.at(-1)!;
    const isMethod =
      (parent.type === "MethodDefinition" ||
        (parent.type === "Property" && (parent.method || parent.kind !== "init"))) &&
      parent.value === node;
    const lead = isMethod && parent.type === "MethodDefinition" && parent.static ? "static ".length : 0;
    found.push({ start: isMethod ? parent.start + lead : node.start, end: node.end });
  });
  return found.sort((a, b) => a.start - b.start || b.end - a.end);
}

/** Finds the functions of cells by their places in a key. */
class Sites {
  private readonly scripts = new Map(cellScripts().map((script) => [script.name, script]));
  private readonly anchors = new Map<number, Place>();

  constructor(key: CellKey) {
    this.anchors.set(0, { script: key.subject.script, index: 0 });
    for (const [, node] of key.encoder.visited()) {
      const found = node.tag === "function" && this.locate(codeOf(node));
      if (found && found.index >= 0) this.anchors.set(key.numbers.get(node)!, found);
    }
  }

  /** Nothing, for a function that is not written in a cell. */
  locate(code: Code): Place | undefined {
    const script = this.scripts.get(code.script);
    if (!script) return undefined;
    return { script, index: spansOf(script).findIndex(({ start }) => start === offsetAt(script, code)) };
  }

  siteOf({ script, index }: Place): StoredCode["site"] {
    const all = spansOf(script);
    for (const [number, anchor] of this.anchors)
      if (anchor.script === script && anchor.index <= index && all[index].end <= all[anchor.index].end)
        return [number, index - anchor.index];
    return undefined;
  }

  originAt([anchor, ordinal]: NonNullable<StoredCode["site"]>) {
    const { script, index } = this.anchors.get(anchor)!;
    const { start, end } = spansOf(script)[index + ordinal];
    return { script, offset: start, source: script.text.slice(start, end) };
  }
}

/** For the codec's `viewOf`: of a cell's function, only its variables are stored, and not the names that it looks up when it runs. */
export function storedViews(key: CellKey): (closure: Closure) => ClosureView {
  const sites = new Sites(key);
  const codes = new Map<Code, StoredCode | undefined>();
  const storedCode = ({ code, declarations }: Closure["analysis"]): StoredCode | undefined => {
    // One that captures nothing, as an adapter's `unpack`, is copied as a package's is.
    if (isLibraryFile(code.script) && code.slots.length === 0) return undefined;
    if (isLibraryFile(code.script))
      throw new Refusal("a part of a sequence, or of another object of tslab-flow");
    const found = sites.locate(code);
    if (!found) return undefined;
    const site = sites.siteOf(found);
    // It is of no cell, though its script is listed with theirs once anything has looked at it.
    if (!site && isMadeFromText(code.script)) return undefined;
    const shared = code.slots.find(
      ({ kind }, at) =>
        kind === "variable" && !declarations[at]!.isConstant && !declarations[at]!.isRepeatable,
    );
    if (!site || (shared && found.script !== key.subject.script))
      throw new Refusal(
        `a function that shares ${shared ? `\`${shared.name}\`` : "its variables"} with ${found.script.label}`,
      );
    return { ...code, site };
  };
  return (closure) => {
    const { analysis } = closure;
    const code = remember(codes, analysis.code, () => storedCode(analysis));
    if (!code) return closure;
    const kept = (value: unknown, at: number): unknown => {
      const { kind, name, holder } = code.slots[at];
      if (kind === "global" || kind === "module" || (holder ?? name) === "exports") return undefined;
      return kind === "member" ? closure.placeOf(at) : value;
    };
    return {
      analysis: { ...analysis, code },
      read: (owner) => closure.read(owner).map(kept),
      placeOf: (at) => (code.slots[at].kind === "variable" ? closure.placeOf(at) : undefined),
    };
  };
}

const boxesOf = (node: Node<"function">): [name: string, box: Node][] =>
  capturesOf(node).flatMap(([{ name }, held]) => (hasTag(held, "box") ? [[name, held]] : []));

/** For each function that shares variables, all the variables of those that it shares any with. Nothing, if two of them have one name. */
export function sharedScopes(named: Node[]): Map<Node, Map<string, Node>> | undefined {
  const functions = withTag(named, "function").filter((node) => (codeOf(node) as StoredCode).site);
  const scopeOfBox = new Map<Node, Map<string, Node>>();
  for (const boxes of functions.map(boxesOf)) {
    const scope = new Map<string, Node>();
    for (const [name, box] of boxes.flatMap((each) => [...(scopeOfBox.get(each[1]) ?? [each])])) {
      if ((scope.get(name) ?? box) !== box) return undefined;
      scope.set(name, box);
    }
    for (const box of scope.values()) scopeOfBox.set(box, scope);
  }
  return new Map(
    functions.flatMap((node) =>
      boxesOf(node)
        .slice(0, 1)
        .map(([, box]) => [node, scopeOfBox.get(box)!] as const),
    ),
  );
}

/** Only `eval` can put several texts, each with its own positions, into one scope. */
const scopeWith = (names: Iterable<string>): CellGlobals["evaluate"] =>
  vm.runInThisContext(
    `(function () { var ${[...names]}; return ($text) => eval($text); })()`,
  ) as CellGlobals["evaluate"];

/** A closure of a package or a local module, which later keys are to take for the original. */
function reviveInModule(code: Code, early: (slot: number) => unknown): Revived {
  // In this order, since the new function's script has the same name.
  const [script, revived] = [scriptNamed(code.script), revive(code, [], early)];
  const offset = script && offsetAt(script, code);
  if (script?.text.startsWith(code.text, offset))
    setOrigin(revived.fn, { script, offset: offset!, source: code.text });
  return revived;
}

/** For the codec's `revive`. `named` has the functions of the stored values. */
export function restorer(key: CellKey, named: Node[]) {
  const { variables, require, ordinals } = key.subject;
  let sites: Sites | undefined;
  const scopes = sharedScopes(named)!;
  const evaluators = new Map<Map<string, Node>, CellGlobals["evaluate"]>();
  const followed = new Set<Box>();
  const codes = new Map<string, Code>();
  return (node: Node<"function">, boxed: number[], early: (slot: number) => unknown): Revived | undefined => {
    const stored: StoredCode = codeOf(node);
    if (!stored.site) return boxed.length === 0 ? reviveInModule(stored, early) : undefined;
    const [anchor, ordinal] = stored.site;
    const present = anchor === 0 && ordinals ? ordinals[ordinal] : ordinal;
    if (present === undefined) return undefined;
    const origin = (sites ??= new Sites(key)).originAt([anchor, present]);
    const code = remember(codes, String(stored.site), () => {
      const isInScope = (name: string): boolean =>
        name === "require" ||
        name === "exports" ||
        stored.slots.some((slot) => slot.kind !== "global" && (slot.holder ?? slot.name) === name);
      const found = analyse({ ...origin, name: node.name, isInScope }).code;
      if (found.digest !== stored.digest && !ordinals)
        throw new Error(`the function \`${node.name}\` is not as it was`);
      return found;
    });
    // In format 1, the names of its own cell were among a function's variables.
    const storedAt = code.slots.map(({ kind, name, holder }) =>
      stored.slots.findIndex((slot) => slot.kind === kind && slot.name === name && slot.holder === holder),
    );
    const scope = scopes.get(node);
    const evaluate = scope && remember(evaluators, scope, () => scopeWith(scope.keys()));
    const made = revive(
      code,
      boxed.map((slot) => storedAt.indexOf(slot)),
      (slot) => (storedAt[slot] < 0 ? undefined : early(storedAt[slot])),
      { exports: variables.exports, require, evaluate },
    );
    const set = (slot: number, value: unknown): void =>
      void (storedAt.includes(slot) && made.set(storedAt.indexOf(slot), value));
    setOrigin(made.fn, origin);
    // A box may be filled before or after the functions that have it.
    const share = (slot: number, box: Box): void => {
      if (followed.has(box)) return;
      followed.add(box);
      set(slot, box.v);
      Object.defineProperty(box, "v", { set: (value) => set(slot, value) });
    };
    return {
      fn: made.fn,
      get: (slot) => made.get(storedAt.indexOf(slot)),
      set: (slot, value) => (boxed.includes(slot) ? share(slot, value as Box) : set(slot, value)),
    };
  };
}
