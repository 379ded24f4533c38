import fs from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { firstLineOf } from "../../dist/views/model/first-line.js";
import { Sqlite } from "../../dist/support/sqlite/sqlite.js";
import { project, writeFiles } from "../helpers/folders";
import { Kernel } from "../helpers/kernel";
import { openBrowser, screenshot } from "../helpers/lab";
import { cli, lacks, runScript } from "../helpers/processes";

const NASTY = "<img src=x onerror=alert(1)>";
const runsIn = async (folder) => JSON.parse((await cli(folder, ["runs", "--json"])).stdout);
const databaseIn = (folder) =>
  new Sqlite(path.join(folder, ".tslab-flow/history/history.db"), { version: 1 });

describe("a recorded run", () => {
  let folder;
  beforeAll(async () => {
    folder = project();
    await runScript(
      `import { app, configure, processes } from "tslab-flow"; configure({ executors: { pool: processes({ workers: 2 }) } });
      const crunch = app((ms) => { for (const end = Date.now() + ms; Date.now() < end; ); return ms; }), total = app((all) => all.length);
      const broken = app(() => { throw new Error("${NASTY}"); }, { name: "${NASTY}", retries: 1 });
      await Promise.allSettled([total(crunch.map([300, 500, 400, 200])), total(broken())]);`,
      { folder },
    );
  });

  test("has its tasks, attempts, edges and samples", async () => {
    expect(await runsIn(folder)).toMatchObject([
      { label: "script.mjs", tasks: 7, counts: { ran: 5, failed: 1, skipped: 1 } },
    ]);
    expect((await cli(folder, ["runs"])).stdout).toMatch(
      /^Run +Started.*\n\w{12} .*script\.mjs .*5 ran, 1 failed, 1 skipped\n$/,
    );
    const database = databaseIn(folder);
    expect(
      ["tasks", "attempts", "edges"].map((table) => database.get(`SELECT COUNT(*) FROM ${table}`)[0]),
    ).toEqual([7, 7, 5]);
    expect(Math.min(...database.get("SELECT MAX(cpu), MAX(bytes) FROM samples"))).toBeGreaterThan(0);
  });

  test.skipIf(lacks("chromium"))("makes a report that loads nothing, and keeps text as text", async () => {
    const [{ id }] = await runsIn(folder);
    expect((await cli(folder, ["report", id.slice(0, 6), "--out", "out/report.html"])).code).toBe(0);
    const page = await (await openBrowser()).newPage({ viewport: { width: 1000, height: 1500 } });
    const requests = [];
    page.on("request", (request) => requests.push(request.url()));
    await page.goto(`file://${folder}/out/report.html`);
    expect(await page.locator("h2").allInnerTexts()).toEqual([
      "Apps",
      "Failures",
      "Graph by state",
      "Graph by app",
      "Timeline",
      "Resource use",
      "Runs",
    ]);
    expect([
      requests.length,
      await page.locator("img").count(),
      await page.locator(".tf-Task").count(),
      await page.locator("td", { hasText: NASTY }).count(),
    ]).toEqual([1, 0, 14, 1]);
    await screenshot(page, "report");
  });

  test("must be named by its id", async () => {
    expect((await cli(folder, ["report", "zzz"])).stderr).toContain("no run's id");
    expect((await cli(project(), ["report"])).stderr).toContain("No run has been recorded");
  });
});

test("the history is bounded, can be turned off, and refuses a newer format", async () => {
  const folder = project();
  const record = (history, runs) =>
    runScript(
      `import { app, configure, shutdown } from "tslab-flow";
      for (let n = 1; n <= ${runs}; n++) { configure({ history: ${history}, executor: "inline" }); await app((x) => x).map(Array(10 * n).fill(0)); await shutdown(); }`,
      { folder },
    );
  await record("false", 1);
  expect(fs.existsSync(path.join(folder, ".tslab-flow"))).toBe(false);
  await record("{ runs: 3 }", 5);
  expect((await runsIn(folder)).map(({ tasks }) => tasks)).toEqual([50, 40, 30]);
  await record("{ tasks: 15 }", 2);
  const database = databaseIn(folder);
  expect([
    (await runsIn(folder)).map(({ tasks }) => tasks),
    database.get("SELECT COUNT(*) FROM tasks"),
  ]).toEqual([[20], [15]]);
  database.run("PRAGMA user_version = 2");
  expect([await record("true", 1), await cli(folder, ["runs"])]).toMatchObject(
    [0, 1].map((code) => ({ code, stderr: expect.stringContaining("has format 2") })),
  );
});

test("a busy run is written in parts, and has all of its rows in the end", async () => {
  const folder = project();
  const { stdout } = await runScript(
    `import { app } from "tslab-flow"; import { Sqlite } from "./node_modules/tslab-flow/dist/support/sqlite/sqlite.js";
    import { existsSync } from "node:fs"; import { setTimeout as sleep } from "node:timers/promises";
    const file = ".tslab-flow/history/history.db";
    const count = () => { try { return new Sqlite(file, { version: 1 }, true).get("SELECT COUNT(*) FROM tasks")[0]; } catch { return 0; } };
    const endless = app(() => new Promise(() => {}), { executor: "inline" })();
    await app((x) => x).map(Array.from({ length: 5025 }, (_, x) => x));
    while (!existsSync(file) || count() === 0) await sleep(20);
    console.log(count());
    endless.cancel();`,
    { folder },
  );
  expect(Number(stdout)).toBeGreaterThan(0);
  expect(Number(stdout)).toBeLessThan(5025);
  const counts = ["tasks", "attempts"].map(
    (table) => databaseIn(folder).get(`SELECT COUNT(*) FROM ${table}`)[0],
  );
  expect(counts).toEqual([5026, 5026]);
});

test("runs belong to their notebook, and one that is under way is unfinished only once its kernel has gone", async () => {
  const folder = project();
  const cells = [
    { cell_type: "code", id: "sum", source: 'import { app } from "tslab-flow";\n\nawait app(() => 1)()' },
  ];
  writeFiles(folder, {
    "sales.ipynb": JSON.stringify({ nbformat: 4, nbformat_minor: 5, metadata: {}, cells }),
  });
  const kernel = await Kernel.start(folder, { env: { JPY_SESSION_NAME: path.join(folder, "fit.ipynb") } });
  await Promise.all([
    kernel.run(
      `// ${NASTY}\nrequire("tslab-flow").app(() => new Promise(() => {}), { executor: "inline" })();`,
    ),
    cli(folder, ["run", "sales.ipynb"]),
  ]);
  const listed = async (...args) => (await cli(folder, ["runs", ...args])).stdout;
  await expect
    .poll(() => listed("--from", "fit.ipynb"))
    .toMatch(/^Run .*\n.* fit.ipynb, Cell 1: \/\/ <img.* under way +1 running\n$/);
  expect(JSON.parse(await listed("--json", "--from", "./sales.ipynb"))).toMatchObject([
    {
      label: "Cell 1",
      file: "sales.ipynb",
      cellId: "sum",
      firstLine: "await app(() => 1)()",
      isUnderWay: false,
    },
  ]);
  await cli(folder, ["report", "--from", "fit.ipynb"]);
  const report = fs.readFileSync(path.join(folder, "report.html"), "utf8");
  expect(report).toMatch(/<h1>fit.ipynb, Cell 1, .*<code>\/\/ &lt;img.*under way for .*1 running/);
  expect(report).not.toMatch(/unfinished<|sales|<img/);
  await kernel.kill();
  expect(await listed()).toMatch(/fit.ipynb.* 1 unfinished\n/);
});

test.each([
  ["// @cache\n\nconst rows = load();", "const rows = load();"],
  ['import {\n  app,\n} from "tslab-flow"; import "x"\n/**\n * Fit it\n */', "* Fit it"],
  ['import { app } from "tslab-flow";', 'import { app } from "tslab-flow";'],
  ['import("x").then(go);', 'import("x").then(go);'],
  ["x".repeat(1e6), `${"x".repeat(79)}…`],
])("a cell is known by its first line of substance, case %#", (typed, line) => {
  expect(firstLineOf(typed)).toBe(line);
});
