import { beforeAll, expect, test } from "vitest";
import { project } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";

// Each cell defines `f`, which throws. The sign § marks where its innermost frame must point.
const SHAPES = {
  "a plain throw": "const f = () => {\n  throw §new Error();\n};",
  "blank lines": "\n\n\nconst f = () => {\n\n\n  throw §new Error();\n};",
  comments: "/* a\n b */\n// c\nconst f = () => { /* d */ throw §new Error(); // e\n};",
  annotations:
    "const f = (a: number = 1, b?: string): never => { const c: Array<string> = []; throw §new Error(); };",
  generics:
    "function id<T extends { a?: number }>(\n  x: T,\n): T {\n  return (x as any).b.§c;\n}\nconst f = () => id<{ a: number }>({ a: 1 });",
  interfaces: "interface A {\n  a: number;\n}\ntype B =\n  | A\n  | null;\nconst f = () => (null as B)!.§a;",
  enums: "enum Colour {\n  Red,\n  Green,\n}\nconst f = () => { if (Colour.Green) throw §new Error(); };",
  "const enums": "const enum Size { S = 1 }\nconst f = () => { if (Size.S) throw §new Error(); };",
  namespaces:
    "namespace N {\n  export function g() {\n    throw §new Error();\n  }\n}\nconst f = () => N.g();",
  decorators:
    "const mark = (...args: any[]) => {};\n@mark\nclass D {\n  @mark\n  m() {\n    throw §new Error();\n  }\n}\nconst f = () => new D().m();",
  "parameter properties":
    "class P {\n  constructor(\n    private a: number,\n    readonly b = 2,\n  ) {\n    throw §new Error();\n  }\n}\nconst f = () => new P(1);",
  "abstract classes":
    "abstract class Q {\n  abstract a(): void;\n  declare z: number;\n  protected b(): void { throw §new Error(); }\n}\nclass R extends Q { a() { this.b(); } }\nconst f = () => new R().a();",
  overloads:
    "function o(a: string): void;\nfunction o(a: number): void;\nfunction o(a: any) {\n  a.b.§c;\n}\nconst f = () => o(1);",
  getters: "class G {\n  get x(): number {\n    throw §new Error();\n  }\n}\nconst f = () => new G().x;",
  "field initialisers":
    "class I {\n  static s: number = 1;\n  x: number = (null as any).§y;\n}\nconst f = () => new I();",
  "a chain":
    "const f = () =>\n  [1, 2]\n    .map((x: number) => x + 1)\n\n    .filter((x) => (x as any).a.§b)\n    .length;",
  "a template": "const f = () => `one\n\ntwo ${1}\n  ${(null as any).§x}\nthree`;",
  "after a template": "const t = `exports.a = a;\nimport x;\n`;\nconst f = () => { t; throw §new Error(); };",
  "top-level await":
    "await Promise.resolve();\n\nconst f = async () => {\n  await 0;\n  throw §new Error();\n};",
  "for await": "for await (const x of [1]) x;\n\nconst f = () => { throw §new Error(); };",
  "non-ASCII text":
    "const größe = '日本語 🙂';\nconst f = () => { const é: string = '🙂' + größe; throw §new Error(é); };",
  CRLF: "interface C {\r\n  a: number;\r\n}\r\n\r\nconst f = () => {\r\n  throw §new Error();\r\n};\r\n",
  tabs: "const f = () => {\n\tif (true) {\n\t\tthrow §new Error();\n\t}\n};",
  "one long line":
    "const a1 = 1; const a2: number = 2; function g1(): void {} const f = (): void => { g1(); (null as any).§x; }; const a3 = 3;",
  "equal lines":
    "const f = () => {\n  let o: any = { o: {} };\n  o = o.o;\n  o = o.o;\n  o = o.§o;\n  o = o.o;\n};",
  "names from earlier cells": "const f = () => earlier.a + earlier.§missing();",
  "a shorthand from an earlier cell": "const f = () => ({ earlier, b: (null as any).§x });",
  "a named import": 'import { readFileSync } from "fs";\nconst f = () => §readFileSync("missing");',
  "a namespace import":
    'import * as nodeFs from "fs";\nimport os from "os";\n\nconst f = function () { return nodeFs.§readFileSync(os.EOL); };',
  "a dynamic import":
    'const f = async () => {\n  const path = await import("path");\n  return path.§join(1 as any);\n};',
  "optional chains": "const f = (o: any = { a: {} }) =>\n  o?.a\n    ?.b ??\n  o.z.§y;",
  "satisfies and casts": "const f = () => (<any>({ a: 1 } satisfies object) as { b: any }).b!.§c;",
  destructuring:
    "const { a: [d1] = [1], ...rest } = { a: [2], b: 3 };\nconst f = () => { d1; rest; throw §new Error(); };",
  generators:
    "function* gen(): Generator<number> {\n  yield 1;\n  throw §new Error();\n}\nconst f = () => [...gen()];",
  "a switch with no braces":
    "const f = (n: number = 1) => { switch (n) { case 0: return; default: if (n) throw §new Error(); else return; } };",
  "a last expression": "const f = () => { throw §new Error(); };\n\nf.name",
};

function split(marked) {
  const before = marked.slice(0, marked.indexOf("§")).split("\n");
  return { code: marked.replace("§", ""), line: before.length, column: before.at(-1).length + 1 };
}

const innermost = ({ tracebacks }) => tracebacks[0].chain[0].frames.find((frame) => frame.source);

let kernel;
let importing;
const IMPORTING = split(
  'interface Z {\n  z: 1;\n}\nimport { app } from "tslab-flow";\n\nconst earlier: any = { a: 1 };\nawait app((): Z => { throw §new Error(); })();',
);

beforeAll(async () => {
  kernel = await Kernel.start(
    project({
      "lib.ts": "interface L {\n  l: 1;\n}\n\nexport function inLib(): L {\n  throw new Error();\n}",
    }),
  );
  await kernel.run("const before = (n: number) => { throw new Error(); };");
  importing = await kernel.attempt(IMPORTING.code);
  await kernel.run('import { app } from "tslab-flow"; const earlier: any = { a: 1 };');
});

test("the cell that imports the library", () => {
  expect(innermost(importing)).toMatchObject({
    source: "Cell 2",
    line: IMPORTING.line,
    column: IMPORTING.column,
  });
  expect([importing.reply.ename, importing.stderr, importing.tracebacks[0].callSite.line]).toEqual([
    "Error",
    "",
    7,
  ]);
});

test.each(Object.keys(SHAPES))("%s", async (title) => {
  const { code, line, column } = split(SHAPES[title]);
  const { reply } = await kernel.run(code);
  const cell = await kernel.run("app(f)();");
  await expect.poll(() => cell.tracebacks).toHaveLength(1);
  expect(innermost(cell)).toMatchObject({ source: `Cell ${reply.execution_count}`, line, column });
});

test("two cells with the same text", async () => {
  const text =
    "var same = [...(globalThis.kept ??= []), () => { throw new Error(); }]; globalThis.kept = same;";
  const cells = [await kernel.run(text), await kernel.run(text)];
  for (const [position, { reply }] of cells.entries()) {
    expect(innermost(await kernel.attempt(`await app(same[${position}])()`)).source).toBe(
      `Cell ${reply.execution_count}`,
    );
  }
});

test("a local TypeScript file", async () => {
  expect(
    innermost(await kernel.attempt('import { inLib } from "./lib"; await app(() => inLib())()')),
  ).toMatchObject({ source: "lib.ts", line: 6, column: 9 });
});

test("a cell that ran before the import", async () => {
  expect(innermost(await kernel.attempt("await app(() => before(1))()"))).toMatchObject({
    source: "Cell 1",
    line: 1,
    column: 39,
  });
});
