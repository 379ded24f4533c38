import fc from "fast-check";
import * as flow from "tslab-flow";
import { expect, test } from "vitest";
import { useFlow } from "../helpers/flow";

useFlow();

/** A definition may use those before it. */
const definition = fc.record({
  kind: fc.constantFrom("constant", "record", "helper", "wrapped", "class", "default"),
  number: fc.nat(3),
  uses: fc.array(fc.nat(), { maxLength: 2 }),
  isCommented: fc.boolean(),
});

const SIZE = 7;
const APPS = 2;
const usesOf = (program, at) =>
  at === 0 || /constant|record/.test(program[at].kind)
    ? []
    : program[at].uses.map((use) => use % Math.min(at, SIZE));

function sourceOf(program) {
  const mention = (at) =>
    ({ constant: `d${at}`, record: `d${at}.deep[0]`, class: `new d${at}().run(x)` })[program[at].kind] ??
    `d${at}(x)`;
  const lines = program.map(({ kind, number, isCommented }, at) => {
    const body = (lead) =>
      `${isCommented ? "/* note */\n " : ""}(${[lead, ...usesOf(program, at).map(mention)].join(" * 3 + ")} + x) % 1009`;
    if (at >= SIZE) return `const d${at} = (x) => ${body(`${at} * ${number + 1}`)};`;
    return `const d${at} = ${
      {
        constant: number,
        record: `{ deep: [${number}] }`,
        helper: `(x) => ${body(number)}`,
        wrapped: `((inner) => (x) => inner(x))((x) => ${body(number)})`,
        class: `class { run(x) { return (${body(number)}); } }`,
        default: `(x, y = ${number}) => ${body("y")}`,
      }[kind]
    };`;
  });
  return `${lines.join("\n")}\nreturn [${Array.from({ length: APPS }, (_, n) => `d${SIZE + n}`)}];`;
}

function reachOf(program, at) {
  const reached = new Set([at]);
  for (const each of reached) usesOf(program, each).forEach((use) => reached.add(use));
  return reached;
}

test("after any edits, a cached result equals an uncached one, and only apps that an edit reaches run again", async () => {
  const edit = fc.tuple(
    fc.nat(SIZE + APPS - 1),
    fc.oneof(definition, fc.record({ number: fc.nat(3) }), fc.record({ isCommented: fc.boolean() })),
  );
  const initial = fc.array(definition, { minLength: SIZE + APPS, maxLength: SIZE + APPS });
  const seen = { hits: 0, runs: 0 };
  const property = fc.asyncProperty(
    initial,
    fc.array(edit, { minLength: 1, maxLength: 6 }),
    async (start, edits) => {
      const program = start.map((each, at) => (at >= SIZE ? { ...each, kind: "helper" } : each));
      for (const [step, [at, change]] of [[0, {}], ...edits].entries()) {
        const meaning = () => JSON.stringify({ ...program[at], isCommented: undefined });
        const before = meaning();
        program[at] = { ...program[at], ...change, ...(at >= SIZE && { kind: "helper" }) };
        for (const [n, fn] of new Function(sourceOf(program))().entries()) {
          const future = flow.app(fn, { cache: true })(5);
          expect(await future).toBe(fn(5));
          if (step > 0 && (before === meaning() || !reachOf(program, SIZE + n).has(at)))
            expect(future.origin).toBe("cache");
          seen[future.origin === "cache" ? "hits" : "runs"]++;
        }
      }
    },
  );
  await fc.assert(property, { numRuns: 40 });
  expect(Math.min(seen.hits, seen.runs)).toBeGreaterThan(50);
});
