/*
 * How compiled code shows us the target of a statement. A function keeps this in its text, which may be run anywhere,
 * so it does nothing unless the library has defined the hook. Hashes leave it out.
 */
import type { AnyNode } from "acorn";

export const HOOK = "__watched";

/** What a name holds, as far as its declaration tells. Our own modules count as Node's, and `own` is what the text has made. */
export type Root = "package" | "node" | "global" | "own" | "other";

/** What becomes of a call's result. A cell's last value is `shown`. */
export type StatementUse = "assignment" | "dropped" | "shown" | "kept";

/** What is known of a statement when it runs. It is written into the code as one string. */
export interface Form {
  use: StatementUse;
  root: Root;
  /** The hook is given a function, and not the object that has it. */
  isBare: boolean;
  /** A `?.` may leave the call out. */
  isOptional?: boolean;
  /** The hook would undo a `?.` inside the target, so it stands before that, and follows so many members and calls. */
  steps?: number;
  /** The member that is called or assigned, if the text says. */
  key: string;
  /** `Decimal.set` */
  text: string;
  /** The same for statements that set the same things. */
  signature: string;
}

export function writeForm({ use, root, isBare, isOptional, steps = 0, key, text, signature }: Form): string {
  const how = (isBare ? "bare" : "") + (isOptional ? "?" : "") + ".".repeat(steps);
  return [use, root, how, key, text, signature].join("|");
}

export function readForm(written: string): Form {
  const [use, root, how, key, text, signature] = written.split("|");
  return {
    use: use as StatementUse,
    root: root as Root,
    isBare: how.startsWith("bare"),
    isOptional: how.includes("?"),
    steps: how.split(".").length - 1,
    key,
    text,
    signature,
  };
}

/** Node's own functions that configure it. */
export const NODE_SETTER = /\bset(Default[A-Z]\w+|Servers|Fips|MaxIdleHTTPParsers|GlobalProxyFromEnv)$/;

/** Built-ins that may change their first argument, as in `Array.prototype.push.apply(options.plugins, more)`. */
export const ACTS_ON_FIRST = /^(call|apply|freeze|seal|preventExtensions|setPrototypeOf)$/;

let lastId = 0;

/** The texts to put before and after a target. Packages that parse a function, as arquero does, refuse another inside it. */
export const aroundTarget = (form: Form): [string, string] => [
  `((typeof ${HOOK} == "function" ? ${HOOK} : ${form.isOptional ? "(it) => it" : "Object"})((`,
  `), ${++lastId}, ${JSON.stringify(writeForm(form))}))`,
];

/** The target, if a node is the hook's call. */
export function withoutHook(node: AnyNode): AnyNode | undefined {
  if (node.type !== "CallExpression" || node.callee.type !== "ConditionalExpression") return undefined;
  const { consequent } = node.callee;
  return consequent.type === "Identifier" && consequent.name === HOOK ? node.arguments[0] : undefined;
}
