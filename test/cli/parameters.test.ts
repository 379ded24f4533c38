import { describe, expect, test } from "vitest";
import { withValues } from "../../dist/cli/jobs/parameter-cells.js";
import { Compiler } from "../../dist/notebook/compiler/compiler.js";
import { project } from "../helpers/folders";

const folder = project({
  "node_modules/modern/package.json": '{ "type": "module", "exports": "./lib/main.js" }',
  "node_modules/modern/lib/main.d.ts": 'export type Level = "low" | "high";',
});
const [typescript, javascript] = [false, true].map((isJavaScript) => new Compiler(folder, isJavaScript));
const BEFORE = `import type { Level } from "modern"; import * as os from "os";
  enum Speed { Fast = "fast", Slow = "slow" } interface Fit { rate: number; tags?: string[] } class Model { size = 1 }`;

const apply = (defaults, given, later = "", types = typescript) =>
  withValues([types.isJavaScript ? "" : BEFORE, defaults, later], [1], new Map(Object.entries(given)), types);

describe("a value takes the type of its default", () => {
  const CASES = [
    ['= "a"', "12", '"12"'],
    ['= "a"', "", '""'],
    ['= "a"', "null", '"null"'],
    ["= `a${1}`", ' "b" ', '" \\"b\\" "'],
    ["= -1", "-2.5e3", "-2500"],
    ["= 1", "010", "10"],
    ["= 1", "1_000", "1000"],
    ["= 1", "-0", "-0"],
    ["= 1", "-Infinity", "-Infinity"],
    ["= os.cpus().length * 2", "3", "3"],
    ["= process.env.HOME ?? null", "3", '"3"'],
    ["= !0", "False", "false"],
    ["= -1n", "-9007199254740993", "-9007199254740993n"],
    ["= null", "5", "5"],
    ["= null", "007", '"007"'],
    ["= null", '"5"', '"5"'],
    ["= null", "[1, f()]", '"[1, f()]"'],
    ["= undefined", '{"a":[true]}', "{ a: [true] }"],
    [": number | null = null", "5", "5"],
    [": string | null = null", "5", '"5"'],
    [": string | null = 'a'", "null", "null"],
    [": number", "5", "5"],
    [": Level = 'low'", "high", '"high"'],
    [": any = 'a'", "5", '"5"'],
    ["= Speed.Fast", "Slow", '"slow"'],
    ["= [1n]", "[9007199254740993]", "[9007199254740993n]"],
    ["= []", "['a', -1]", '["a", -1]'],
    ["= ['a'] as const", '["b", "c"]', '["b", "c"]'],
    [": [number, string] = [1, 'a']", '[2, "b"]', '[2, "b"]'],
    ["= { from: new Date() }", '{"from": "2024-02-29"}', '{ from: new Date("2024-02-29") }'],
    ["= {}", '{"__proto__": {"a b": 1}}', '{ ["__proto__"]: { "a b": 1 } }'],
    ["= new Set([1])", "[2]", "new Set([2])"],
    ["= new Map([[1, 'a']])", '{"2": "b"}', 'new Map([[2, "b"]])'],
  ];

  test("of any kind", () => {
    const { values } = apply(
      CASES.map(([declared], at) => `let p${at} ${declared};`).join("\n"),
      Object.fromEntries(CASES.map(([, text], at) => [`p${at}`, text])),
    );
    expect(CASES.map(([declared, text], at) => [declared, text, values.get(`p${at}`).code])).toEqual(CASES);
  });

  test.each([
    ["= 1", "", "x must be a number"],
    ["= 1", "1,5", "x must be a number"],
    ["= 1", "1 + 1", "x must be a number"],
    ["= 1", "1e999", "x must be a number"],
    ["= 1", "null", "x must be a number"],
    ["= 1", "9007199254740993", "more digits than a number holds"],
    ["= 1n", "1.5", "x must be a whole number"],
    ["= true", "yes", "x must be false or true"],
    [": Level = 'low'", "mid", 'x must be "low" or "high"'],
    ["= new Date()", "2023-02-29", "x must be a date such as"],
    ["= new Date()", "01/02/2024", "x must be a date such as"],
    ["= [1]", "1,2", "x must be a JSON array that fits `number[]`"],
    ["= [1]", "[process.exit()]", "x must be a JSON array"],
    ["= { a: [1] }", '{"a": [1, "2"]}', "x.a[1] must be a number"],
    [": Fit = { rate: 1 }", "{}", "x.rate is missing"],
    [": Fit = { rate: 1 }", '{"rat": 1}', "x.rat is no property of its type, which has rate, tags"],
    ["= () => 1", "() => 2", "is not data"],
    ["= new Model()", '{"size": 2}', "is not data"],
  ])("`x %s` refuses `%s`", (declared, text, message) => {
    expect(() => apply(`const x ${declared}`, { x: text })).toThrow(message);
  });

  test("an object whose type is not stated may have other keys, and says which it lacks", () => {
    expect(apply("const w = { a: 1, b: 2 }", { w: '{"a": 3, "c": 4}' }).values.get("w")).toMatchObject({
      json: { a: 3, c: 4 },
      lacks: [".b"],
    });
  });
});

test("only the variables of the cell's top level are parameters", () => {
  const defaults = "const a = 1, [b] = [2]; function f() { const c = 3; } // const d = 4";
  expect(() => apply(defaults, { c: "1", constructor: "1" })).toThrow(
    'no parameter "c" or "constructor". Its parameters are: a, b.',
  );
  expect(() => apply(defaults, { b: "1" })).toThrow("Declare it by itself");
});

describe("the cell keeps all but the defaults, and the notebook its types", () => {
  const PICK = 'const pick = (a: "x" | "y", b: "x" | "y") => a + b;';
  test.each([
    [
      "export const a = 1, /* é */ b = a * 2; // a = 1\nlet c",
      { a: "5", c: "x" },
      "let left = a; left = left - 1;",
      'export const a = 5 as number, /* é */ b = a * 2; // a = 1\nlet c = "x"',
    ],
    ['const m = "a"', { m: "b" }, 'm === "a" || m === "c"', 'const m = "b" as string'],
    ['const m = "a", k = 1', {}, 'm === "b"', 'const m = "a" as string, k = 1'],
    [
      'const a = "x", b = "x"',
      { a: "y", b: "y" },
      `${PICK} const c = b;\npick(a, c); a === "x"`,
      'const a = "y" as "x" | "y", b = "y"',
    ],
    [
      'const l: Level = "low", isLow = l === "low"',
      { l: "high" },
      "",
      'const l: Level = "high" as Level, isLow = l === "low"',
    ],
    ["let n = 1; n = 2", { n: "3" }, "", "let n = 3; n = 2\nvoid (n = 3);"],
  ])("%s", (defaults, given, later, expected) => {
    expect(apply(defaults, given, later).cells[1]).toBe(expected);
  });

  test("with a type from a `@module` cell", () => {
    const cells = [
      '/** @module kinds */ export type K = "x" | "y";',
      'import { K } from "./kinds"; let k: K;',
    ];
    expect(() => withValues(cells, [1], new Map([["k", "z"]]), typescript)).toThrow('must be "x" or "y"');
  });

  test("in JavaScript", () => {
    const defaults = 'const m = "a";\n/** @type {number | null} */\nlet n = null;';
    expect(apply(defaults, { m: "*/", n: "2" }, 'm === "a"', javascript).cells[1]).toBe(
      'const m = /** @type {string} */ ("*/");\n/** @type {number | null} */\nlet n = /** @type {number | null} */ (2);',
    );
    expect(() => apply(defaults, { n: "x" }, "", javascript)).toThrow("must be null or a number");
  });
});
