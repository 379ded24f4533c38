import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { offerTutorials } from "../../dist/cli/setup/lab.js";
import { project, tempFolder, writeFiles } from "../helpers/folders";
import { cli, run } from "../helpers/processes";

const notebookOf = (...sources) =>
  JSON.stringify({
    nbformat: 4,
    nbformat_minor: 5,
    metadata: {},
    cells: sources.map((source, n) => ({ cell_type: "code", id: `c${n}`, metadata: {}, source })),
  });
const IMPORT = 'import { app } from "tslab-flow";';

test("every command has --help", async () => {
  const commands = [
    "lab",
    "install",
    "run",
    "doctor",
    "worker",
    "runs",
    "report",
    "cache",
    "cache stats",
    "cache list",
    "cache clear",
    "cache prune",
  ];
  for (const command of commands) {
    expect(await cli(".", [...command.split(" "), "--help"])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(`Usage: tslab-flow ${command}`),
    });
  }
  expect((await cli(".", ["nonsense"])).code).toBe(1);
});

test("install puts the kernels and the extension where Jupyter finds them, and keeps a kernel of the user's", async () => {
  const prefix = writeFiles(tempFolder("a prefix "), {
    "share/jupyter/kernels/jslab/kernel.json":
      '{ "display_name": "Mine", "argv": ["x"], "language": "javascript" }',
  });
  expect((await cli(".", ["install", "--prefix", prefix])).stdout).toMatch(
    /Installed the TypeScript kernel[^]*Kept the JavaScript kernel/,
  );
  const env = { JUPYTER_PATH: path.join(prefix, "share/jupyter") };
  const { kernelspecs } = JSON.parse(
    (await run("jupyter", ["kernelspec", "list", "--json"], { env })).stdout,
  );
  expect([kernelspecs.tslab.spec.display_name, kernelspecs.jslab.spec.display_name]).toEqual([
    "TypeScript",
    "Mine",
  ]);
  const { stdout, stderr } = await run("jupyter", ["labextension", "list"], { env });
  expect(stdout + stderr).toMatch(/tslab-flow-lab v\S+ .*enabled.* .*OK/);
  expect(await cli(project(), ["doctor"], env)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^tslab-flow .*\n(ok .*\n){5}$/),
  });
});

test("doctor says how to mend what is wrong", async () => {
  const { code, stdout } = await cli(writeFiles(tempFolder(), { ".tslab-flow": "" }), ["doctor"]);
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/problem Store .*is a file\n +Set TSLAB_FLOW_DIR/),
  ]);
});

test("the tutorials are offered once, and nothing is overwritten", () => {
  const folder = writeFiles(tempFolder(), { "tutorials/03-cache.ipynb": "mine" });
  expect([offerTutorials(folder), offerTutorials(folder)]).toEqual([
    "tutorials/01-introduction.ipynb",
    undefined,
  ]);
  expect([
    fs.readdirSync(path.join(folder, "tutorials")).length,
    fs.readFileSync(path.join(folder, "tutorials/03-cache.ipynb"), "utf8"),
  ]).toEqual([12, "mine"]);
});

describe("run", () => {
  const runCells = (...sources) => {
    const folder = project({ "n.ipynb": notebookOf(...sources) });
    return cli(folder, ["run", "n.ipynb", "--out", "out.ipynb"]).then((outcome) => ({
      ...outcome,
      saved: JSON.parse(fs.readFileSync(`${folder}/out.ipynb`, "utf8")),
    }));
  };

  test("stops at a cell that fails, with a true exit code", async () => {
    const { code, stdout, stderr, saved } = await runCells(
      `${IMPORT} await app(() => 42)()`,
      "await app(() => { throw new Error('no'); })()",
      "console.log('unreached')",
    );
    expect([code, stdout, saved.cells.map(({ execution_count }) => execution_count)]).toEqual([
      1,
      "42\n",
      [1, 2, null],
    ]);
    expect(stderr).toMatch(
      /\[1\/3\][^]*\n +1 task: 1 ran.*\n\[2\/3\][^]*Error: no\n {4}at Cell 2[^]*Failed: cell 2/,
    );
  });

  test("waits for tasks that nothing awaits, and counts their failure", async () => {
    const { code, stderr } = await runCells(
      `${IMPORT} void app(() => new Promise((_, no) => setTimeout(no, 800, new Error("late"))))();`,
    );
    expect([code, stderr]).toEqual([1, expect.stringContaining("Error: late")]);
  });

  test("fails if the kernel dies", async () => {
    expect(await runCells("process.exit(0)")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("The kernel died"),
    });
  });

  test("reads a notebook with a byte-order mark, and names what it cannot read", async () => {
    const text = `\uFEFF${notebookOf("console.log('é')")}`;
    const folder = project({
      "marked.ipynb": text,
      "wide.ipynb": Buffer.from(text, "utf16le"),
      "bad.ipynb": "{",
      "py.ipynb": text.replace('"metadata":{}', '"metadata":{"kernelspec":{"language":"python"}}'),
    });
    expect(await cli(folder, ["run", "marked.ipynb"])).toMatchObject({ code: 0, stdout: "é\n" });
    expect((await cli(folder, ["run", "wide.ipynb"])).stderr).toContain("save it as UTF-8");
    expect((await cli(folder, ["run", "bad.ipynb"])).stderr).toContain("cannot be read as a notebook");
    expect((await cli(folder, ["run", "py.ipynb"])).stderr).toContain("is a notebook for python");
  });
});

test("nbclient stops at a cell that awaits a failure", async () => {
  const folder = project({
    "n.ipynb": notebookOf(
      `${IMPORT} await app(() => { throw new Error("stop here"); })()`,
      "require('fs').writeFileSync('reached', '')",
    ),
  });
  await cli(folder, ["install", "--prefix", folder]);
  const { code, stderr } = await run("jupyter", ["execute", "--kernel_name=tslab", "n.ipynb"], {
    cwd: folder,
    env: { JUPYTER_PATH: `${folder}/share/jupyter` },
  });
  expect([code, fs.existsSync(`${folder}/reached`), stderr]).toEqual([
    1,
    false,
    expect.stringMatching(/CellExecutionError[^]*stop here\n {4}at Cell 1/),
  ]);
});
