import { isThenable } from "../../support/later";
import { enterApp } from "../../workers";
import type { Item, Mapping } from "./item";

/**
 * Ready items as one flat array for a stack machine, which crosses to a worker far more quickly than
 * a tree for each. Every instruction takes three places: the operation and two operands.
 */
export type Program = unknown[];

const [PUSH, APPLY, LIST, YIELD] = [0, 1, 2, 3];

export function compile(items: Item[]): { args: Parameters<typeof runProgram>; mappings: Mapping[] } {
  const program: Program = [];
  const mappings: Mapping[] = [];
  const emit = (item: Item): void => {
    if (item.kind === "mapped") {
      emit(item.of);
      const known = mappings.indexOf(item.mapping);
      program.push(APPLY, known < 0 ? mappings.push(item.mapping) - 1 : known, item.index);
    } else if (item.kind === "list") {
      item.items.forEach(emit);
      program.push(LIST, item.items.length, 0);
    } else if (item.kind === "value") {
      program.push(PUSH, item.value, 0);
    }
  };
  for (const item of items) {
    emit(item);
    program.push(YIELD, 0, 0);
  }
  return { args: [program, mappings.map(({ fn }) => fn)], mappings };
}

export interface Results {
  values: unknown[];
  /** Where a mapping threw, there is no value. */
  failures: { position: number; mapping: number; index: number; error: unknown }[];
}

export async function runProgram(program: Program, functions: Mapping["fn"][]): Promise<Results> {
  const results: Results = { values: [], failures: [] };
  let stack: unknown[] = [];
  for (let at = 0; at < program.length; at += 3) {
    const operand = program[at + 1] as number;
    if (program[at] === PUSH) stack.push(operand);
    else if (program[at] === LIST) stack.push(stack.splice(stack.length - operand));
    else if (program[at] === YIELD) results.values.push(stack.pop());
    else {
      const index = program[at + 2] as number;
      try {
        const value = enterApp([functions[operand], undefined, [stack.pop(), index]]);
        stack.push(isThenable(value) ? await value : value);
      } catch (error) {
        results.failures.push({ position: results.values.length, mapping: operand, index, error });
        stack = [];
        while (program[at + 3] !== YIELD) at += 3;
      }
    }
  }
  return results;
}
