import fs from "node:fs";
import path from "node:path";
import { afterEach, describe, expect, test, vi } from "vitest";
import { sourceOfCell } from "../../dist/cli/jobs/notebook-file.js";
import { applyParameters } from "../../dist/cli/jobs/parameters.js";
import { project, ROOT, writeFiles } from "../helpers/folders";
import { cli, run } from "../helpers/processes";

/** A cell is its code, or its code and its tags. */
const notebookOf = (cells, metadata = {}) => ({
  nbformat: 4,
  nbformat_minor: 5,
  metadata,
  cells: cells.map((cell, n) => {
    const [source, ...tags] = [cell].flat();
    return { cell_type: "code", id: `c${n}`, metadata: { tags }, source, outputs: [], execution_count: null };
  }),
});
const params = (...pairs) => pairs.flatMap((pair) => ["--param", pair]);
const readIn = (folder, name) => fs.readFileSync(path.join(folder, name), "utf8");

test("values stay data, nothing cached is stale, and the saved notebook runs again", async () => {
  const input = JSON.stringify(
    notebookOf([
      'import { app } from "tslab-flow";',
      ['// @cache\nconst n = 1, mode = "a", twice = n * 2;\nlet text = "", more = {};', "parameters"],
      ['throw new Error("skipped")', "skip-execution"],
      '// @cache\nconst label = mode === "b" ? `B${twice}` : `A${twice}`;',
      "console.log(JSON.stringify([label, await app(() => [n, text, more], { cache: true })()]))",
    ]),
  );
  const folder = project({ "n.ipynb": input });
  const job = async (...args) => {
    const { code, stdout, stderr } = await cli(folder, ["run", ...args]);
    expect(code, stderr).toBe(0);
    return { printed: JSON.parse(stdout), stderr };
  };
  const text = "a=\"'`${process.exit(3)}\\\r\n\u2028*/ $& é";
  const more = '{"__proto__":{"x":1}}';
  const expected = ["B6", [3, text, JSON.parse(more)]];
  const given = params("n=2", "mode=b", `text=${text}`, `more=${more}`, "n=3");

  expect((await job("n.ipynb", ...given, "--out", "out.ipynb")).printed).toEqual(expected);
  const saved = JSON.parse(readIn(folder, "out.ipynb"));
  expect(saved.metadata.papermill.parameters).toEqual({ n: 3, mode: "b", text, more: JSON.parse(more) });
  expect(saved.cells.map((cell) => [cell.metadata.tags.join(), cell.execution_count])).toEqual([
    ["", 1],
    ["parameters", null],
    ["injected-parameters", 2],
    ["skip-execution", null],
    ["", 3],
    ["", 4],
  ]);
  const validate = "import nbformat; nbformat.validate(nbformat.read('out.ipynb', 4))";
  expect(await run(path.join(ROOT, ".venv/bin/python"), ["-c", validate], { cwd: folder })).toMatchObject({
    code: 0,
    stderr: "",
  });

  const again = await job("out.ipynb");
  expect(again).toEqual({
    printed: expected,
    stderr: expect.stringMatching(/last run[^]*Restored[^]*Restored[^]*1 reused/),
  });
  expect((await job("out.ipynb", ...params("n=4"))).printed).toEqual(["A8", [4, "", {}]]);
  expect(readIn(folder, "n.ipynb")).toBe(input);
});

test("a JavaScript notebook with other line endings has the same values, lines and cache keys", async () => {
  const cells = [
    'const { app } = require("tslab-flow");',
    ['// the mode\nconst mode = "a";', "parameters"],
    '// @cache\nconst text = `é\n${mode === "a"}`;\nconsole.log(JSON.stringify(text));',
    ['// first\n\nthrow new Error("third");', "raises-exception"],
  ];
  const folder = project();
  const outcomes = [];
  for (const ending of ["\n", "\r"]) {
    const notebook = notebookOf(cells, { language_info: { name: "JavaScript" } });
    for (const cell of notebook.cells) cell.source = cell.source.replaceAll("\n", ending);
    writeFiles(folder, { "n.ipynb": JSON.stringify(notebook) });
    outcomes.push(await cli(folder, ["run", "n.ipynb", "-p", "mode=b"]));
  }
  for (const outcome of outcomes)
    expect(outcome).toMatchObject({
      code: 0,
      stdout: '"é\\nfalse"\n',
      stderr: expect.stringMatching(/third\n +at Cell 4:3:7/),
    });
  expect(outcomes[1].stderr).toMatch(/Restored/);
});

test.each([
  ["m=1", 'no parameter "m". Its parameters are: n.'],
  ["n", "Write it as NAME=VALUE"],
])("--param %s stops the job before anything runs or is written", async (pair, message) => {
  const notebook = notebookOf(["console.log('ran')", ["const n = 1", "parameters"]]);
  const folder = project({ "n.ipynb": JSON.stringify(notebook) });
  expect(await cli(folder, ["run", "n.ipynb", "--param", pair, "--out", "out.ipynb"])).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining(message),
  });
  expect(fs.readdirSync(folder)).toEqual(["n.ipynb", "node_modules"]);
});

describe("the cells that run", () => {
  afterEach(() => vi.restoreAllMocks());
  const toRun = (notebook, ...pairs) => {
    vi.spyOn(console, "error").mockImplementation(() => {});
    return applyParameters(notebook, pairs, project(), "tslab").map(sourceOfCell);
  };

  test("need a tagged cell only if a value is given", () => {
    expect(toRun(notebookOf(["let a = 1", " \n", "a\r\na"]))).toEqual(["let a = 1", "a\na"]);
    expect(() => toRun(notebookOf(["let a = 1"]), "a=2")).toThrow('no code cell is tagged "parameters"');
  });

  test("have the value in every tagged cell, and in none that was injected before", () => {
    const notebook = notebookOf([
      ["let a = 1", "parameters", "skip-execution"],
      ["let a = 7", "injected-parameters"],
      ["let a = 1, b = 1", "parameters"],
    ]);
    expect(toRun(notebook, "a=2", "b=3")).toEqual(["let a = 2", "let a = 2, b = 3"]);
    expect(new Set(notebook.cells.map(({ id }) => id)).size).toBe(4);
  });

  test("follow an edit to a saved notebook's defaults, or to its injected cell", () => {
    const notebook = notebookOf([["let a = 1, b = 1", "parameters"]]);
    toRun(notebook, "a=2");
    notebook.cells[0].source = "let a = 1, b = 5";
    expect(toRun(notebook)).toEqual(["let a = 2, b = 5"]);
    const renamed = structuredClone(notebook);
    renamed.cells[0].source = "let c = 1";
    expect(() => toRun(renamed)).toThrow(/no parameter "a".*from its last run/);
    notebook.cells[1].source = "let a = 9";
    expect([toRun(notebook), notebook.metadata.papermill.parameters]).toEqual([
      ["let a = 1, b = 5", "let a = 9"],
      {},
    ]);
  });
});
