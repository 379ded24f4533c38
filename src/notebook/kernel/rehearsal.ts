import { withScripts } from "../../capture";
import type { Compiler } from "../compiler/compiler";

/** It has the kinds of types that the library and popular packages have. */
const CELL = `type Settled<T> = T extends PromiseLike<infer V> ? V : { [K in keyof T]: Settled<T[K]> };
  class Box<T> { constructor(readonly value: T) {} }
  const lift = <A extends unknown[], R>(fn: (...args: A) => R) => async (...args: A) => new Box(fn(...args) as Settled<R>);
  const { value } = await lift((x: number) => [x].map((n) => ({ n, text: \`\${n + 1}\` })))(1);
  for (const each of value) if (each.n > 0) console.log(each.text);`;

/** Does once what would slow the first cells, so that TypeScript's bytecode has it for every later kernel. */
export function rehearse(compiler: Compiler): void {
  compiler.compile(CELL, { isEarlier: () => false, rootOf: () => "other" });
  // V8 hashes a script when the debugger first lists it, and keeps the hash with the bytecode.
  withScripts(() => {});
}
