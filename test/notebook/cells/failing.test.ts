import { beforeAll, expect, test } from "vitest";
import { project } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";

let kernel;
let importing;

beforeAll(async () => {
  kernel = await Kernel.start(
    project({
      "node_modules/tiny/package.json": "{}",
      "node_modules/tiny/index.d.ts": "export const n: 1;",
      "node_modules/tiny/index.js": "exports.n = 1;",
    }),
  );
  await kernel.run("const before = 1;");
  importing = await kernel.attempt(
    'import { app } from "tslab-flow";\nconst pair = { before };\nJSON.parse("{"); const unmet = 1;',
  );
});

const typeOf = async (name) =>
  /Type '(.*?)' is not assignable|Cannot find name/.exec(
    (await kernel.attempt(`const probe: symbol = ${name};`)).stderr,
  )[1];

test("the cell that imports the library gets a traceback and keeps its names", async () => {
  expect(importing.tracebackText).toMatch(/^SyntaxError[^]*> 3 \| JSON\.parse\("\{"\)/);
  expect([await kernel.value("app(() => pair)()"), await typeOf("unmet")]).toEqual([
    { before: 1 },
    undefined,
  ]);
});

test("names from before a failure stay, with their types, and those after it are as they were", async () => {
  await kernel.run("const old = 'kept', both = 'old';");
  const cell = await kernel.attempt(`import { join, sep } from "path"; interface Row { n: number }
const done = await app((n: number): Row => ({ n }))(1), both = [2]; let empty: boolean; class Box { size = 1 }
const [first] = [3], failing = await app(() => { throw new Error("no"); })(), fresh = 4;
const old = 5; function hoisted() {}`);
  expect(cell.status).toBe("error");
  expect(await kernel.value("[done, both, first, old, new Box().size, join('a', sep)]")).toEqual([
    { n: 1 },
    [2],
    3,
    "kept",
    1,
    "a/",
  ]);
  const types = [];
  for (const name of ["done", "empty", "old", "fresh"]) types.push(await typeOf(name));
  expect(types).toEqual(["Row", "boolean", "string", undefined]);
});

test.each([
  ["a loop", "for (;;);"],
  ["a wait", "await new Promise(() => {});"],
])("Stop in %s prints one line, and keeps the names so far", async (_, rest) => {
  const cell = kernel.submit(`const sofar = ${rest.length}; console.log("begun"); ${rest}`);
  await expect.poll(() => cell.stdout).toBe("begun\n");
  kernel.interrupt();
  await cell.done;
  expect([cell.stderr, cell.outputs.length, cell.reply.ename]).toEqual([
    "Interrupted: the cell was stopped.\n",
    2,
    "Interrupted",
  ]);
  expect(await kernel.value("sofar")).toBe(rest.length);
});

test("an error with no task has the typed lines of every cell on its way, and its cause", async () => {
  await kernel.run(
    "type Text = string;\n\nfunction parse(text: Text): never {\n  throw new RangeError(text, { cause: new Error('deep') });\n}",
  );
  const cell = await kernel.attempt("// A remark.\n\nconst n: number = parse('bad');");
  expect(cell.tracebackText).toMatch(
    /^RangeError: bad\n {4}at parse \(Cell \d+:4:9\)\n[^]*> 3 \| const n: number = parse\('bad'\);\n.*\^\nCaused by: Error: deep/,
  );
  expect([cell.stderr, cell.tracebacks[0].version, cell.reply.ename, cell.outputs.at(-1).traceback]).toEqual([
    "",
    2,
    "RangeError",
    ["RangeError: bad"],
  ]);
  expect(cell.tracebackText).not.toMatch(/tslab|compiled/);
  expect((await kernel.attempt("throw 'plain'")).tracebackText).toContain("plain");
});

test("what a timer throws later appears under the cell that set it", async () => {
  const cell = await kernel.run(
    "let isDue = false;",
    "const timer = setInterval(() => {\n  if (isDue) throw (clearInterval(timer), new Error('late'));\n}, 5);",
  );
  const next = await kernel.run("isDue = true;");
  await expect.poll(() => cell.tracebackText).toMatch(/^Error: late[^]*> 2 \|/);
  expect(next.stderr).toBe("");
});

test("a type error shows its line", async () => {
  const { stderr, reply } = await kernel.attempt(
    "const fine = 1;\nconst list: { a: number }[] = [{ a: '1' }] as { a: string }[];",
  );
  expect(stderr).toMatch(/^2:7 - Type .*\n(2:7 - .*\n)+ {2}2 \| const list: .*\n {4}\| {7}\^{4}\n$/);
  expect(reply.evalue).toMatch(/is not assignable/);
});

test("packages that change on disk while a cell runs do not trouble it", async () => {
  await kernel.run('import { n } from "tiny"; import * as fs from "fs";');
  const cell = await kernel.run(`for (const name of ["index.d.ts", "package.json", "index.d.ts"]) {
  fs.appendFileSync("node_modules/tiny/" + name, " "); fs.mkdirSync("node_modules/x" + Math.random(), { recursive: true });
  await new Promise((done) => setTimeout(done, 400));
}`);
  expect([cell.outputs, await kernel.value("n")]).toEqual([[], 1]);
});
