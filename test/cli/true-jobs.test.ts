import fs from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { summaryOf } from "../../dist/views/model/run-view.js";
import { project, tempFolder } from "../helpers/folders";
import { ERROR_MIME, RUN_MIME } from "../helpers/kernel";
import { cli, run } from "../helpers/processes";

const IMPORT =
  'import { app } from "tslab-flow"; const pause = (ms: number) => new Promise((r) => setTimeout(r, ms));';

const notebookOf = (sources, type = "code") =>
  JSON.stringify({
    nbformat: 4,
    nbformat_minor: 5,
    metadata: { kernelspec: { name: "tslab", display_name: "TypeScript", language: "typescript" } },
    cells: sources.map((source, n) => ({
      cell_type: type,
      id: `c${n}`,
      metadata: {},
      source,
      outputs: [],
      execution_count: null,
    })),
  });

const savedIn = (folder) =>
  fs.existsSync(`${folder}/out.ipynb`)
    ? JSON.parse(fs.readFileSync(`${folder}/out.ipynb`, "utf8")).cells
    : undefined;

describe("a job ends as a script would", () => {
  const job = async (...sources) => {
    const folder = project({ "n.ipynb": notebookOf(sources) });
    return { ...(await cli(folder, ["run", "n.ipynb", "--out", "out.ipynb"])), cells: savedIn(folder) };
  };

  test.each([
    [
      "a rejection that nothing awaits",
      `${IMPORT} void (async () => { await pause(900); throw new Error("late"); })();`,
      1,
      /Error: late/,
    ],
    ["a timer that throws", `void setTimeout(() => { throw new Error("timer"); }, 900);`, 1, /Error: timer/],
    [
      "process.exitCode, and an interval that is left",
      "process.exitCode = 2; void setInterval(() => {}, 50);",
      2,
      /exit code 2/,
    ],
    [
      "a failed task with no display",
      `${IMPORT} require("tslab-flow").configure({ display: "none" }); void app(() => new Promise((_, no) => setTimeout(no, 900, new Error("unseen"))))();`,
      1,
      /Error: unseen/,
    ],
  ])("after %s", async (_, source, code, said) => {
    expect(await job(source)).toMatchObject({ code, stderr: expect.stringMatching(said) });
  });

  test("with all that was written, in order", async () => {
    const { code, stdout, stderr, cells } = await job(
      `console.log("a"); require("child_process").execSync("echo b; echo said >&2", { stdio: "inherit" }); console.log("c"); void require("fs").writeSync(1, "d\\n");`,
    );
    const saved = cells[0].outputs.flatMap(({ name, text }) => (name === "stdout" ? text : []));
    expect([code, stdout, stderr, saved.join("").split("\n").sort()]).toEqual([
      0,
      "a\nb\nc\nd\n",
      expect.stringContaining("said\n"),
      ["", "a", "b", "c", "d"],
    ]);
  });

  test("with a page that has no code, if that is asked for, and with no file of an unknown kind", async () => {
    const folder = project({
      "n.ipynb": notebookOf(['require("fs").writeFileSync("ran", ""); console.log("<b>")']),
    });
    const refused = await cli(folder, ["run", "n.ipynb", "--out", "report.pdf"]);
    expect([refused.code, refused.stderr, fs.existsSync(`${folder}/ran`)]).toEqual([
      1,
      expect.stringContaining("a .pdf file cannot be written"),
      false,
    ]);
    await cli(folder, ["run", "n.ipynb", "--out", "report.html", "--no-input"]);
    expect(fs.readFileSync(`${folder}/report.html`, "utf8")).toMatch(
      /<body>\n<div class="output"><pre class="">&lt;b&gt;\n<\/pre><\/div>\n<\/body>/,
    );
  });

  test("and is refused for a cell of no known type", async () => {
    expect(
      await cli(project({ "n.ipynb": notebookOf(["1"], "typescript") }), ["run", "n.ipynb"]),
    ).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Cell 1 of n.ipynb has the type "typescript"'),
    });
  });
});

describe("under nbconvert", () => {
  const prefix = tempFolder();
  const convert = async (...sources) => {
    const cwd = project({ "n.ipynb": notebookOf(sources) });
    const env = { JUPYTER_PATH: path.join(prefix, "share/jupyter") };
    const outcome = await run(
      "jupyter",
      ["nbconvert", "--execute", "--to", "notebook", "--output", "out", "n.ipynb"],
      { cwd, env },
    );
    return { ...outcome, cells: savedIn(cwd) };
  };
  beforeAll(async () => expect(await cli(".", ["install", "--prefix", prefix])).toMatchObject({ code: 0 }));

  test("a cell's graph and traceback are saved as they end, though that is in a later cell", async () => {
    const { cells } = await convert(
      `${IMPORT} const slow = app(() => pause(500))(); const doomed = app(async () => { await pause(300); throw new Error("afterwards"); })();`,
      `await slow; await require("tslab-flow").waitAll();`,
    );
    const shown = (mime) => cells.flatMap(({ outputs }) => outputs).flatMap(({ data }) => data?.[mime] ?? []);
    expect([
      shown(RUN_MIME).map((view) => summaryOf(view)),
      shown(ERROR_MIME).map(({ chain }) => chain[0].message),
    ]).toEqual([["2 tasks: 1 ran, 1 failed"], ["afterwards"]]);
  });

  test.each([
    [`void Promise.reject(new Error("stray"));`, "1", /stray/],
    [
      `void setTimeout(() => { throw new Error("timer"); }, 200);`,
      "await new Promise((r) => setTimeout(r, 600))",
      /timer/,
    ],
    ["process.exitCode = 2;", "1", /exitCode to 2/],
  ])("%s fails the run", async (first, second, said) => {
    expect(await convert(first, second)).toMatchObject({ code: 1, stderr: expect.stringMatching(said) });
  });
});
