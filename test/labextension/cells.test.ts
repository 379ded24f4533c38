import fs from "node:fs";
import path from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { open } from "../helpers/flow";
import { linesOf, project } from "../helpers/folders";
import { GATE, IMPORT_ALL } from "../helpers/kernel";
import { Lab, screenshot } from "../helpers/lab";
import { lacks, startScript } from "../helpers/processes";

const CELLS = {
  imports: 'import { app } from "tslab-flow";\nimport * as fs from "fs";',
  helper: "const scale = 2;\nconst scaled = (x: number) => x * scale;",
  load: 'const numbers = fs.readFileSync("numbers.txt", "utf8").split(" ").map(Number);\nfs.appendFileSync("loads", "x\\n");',
  tasks: "const grow = app((x: number) => scaled(x));\nconst grown = await grow.map(numbers);",
  total: "grown.reduce((a, b) => a + b)",
  apart: "numbers.length",
};
const NASTY = "<img src=x onerror=alert(1)>";
const PANEL_CELLS = [
  `${IMPORT_ALL} ${GATE} import { cluster, providers } from "tslab-flow";
const local = providers.local({ workerInit: "echo '${NASTY}' >&2" });
const timed: any = Object.assign(local, { name: "timed", settings: ["timed", { walltime: 90 }] });
configure({ memory: 20e6, executors: { pool: threads({ workers: 2 }), nodes: cluster({ provider: timed, workersPerNode: 1 }) } });`,
  `import * as os from "os";
const make = app((n: number) => new Float64Array(1e6).fill(n)), twice = app((n: number) => 2 * n, { cache: true });
const odd = app((n: number) => n, { cache: true, name: "${NASTY}" }), held = [make(1)];
await held[0]; held.push(make(2)); void (await gather([held[1], twice(1), twice(2), odd(1)]));`,
  `// Fit the model ${NASTY}
const spin = app(() => { while (!fs.existsSync("spun")); }), wait = app(() => gate("never")); spin();`,
  `const remote = wait.with({ executor: "nodes" })();`,
  "const last = wait();",
];
const at = Object.fromEntries(Object.keys(CELLS).map((name, position) => [name, position]));

describe.skipIf(lacks("chromium"))("cells in JupyterLab", () => {
  let lab;
  const inNotebook = (work, ...args) =>
    lab.page.evaluate(`(${work})(window.jupyterapp.shell.currentWidget, ...${JSON.stringify(args)})`);
  const edit = (name, text) =>
    inNotebook(({ model }, n, source) => model.cells.get(n).sharedModel.setSource(source), at[name], text);
  const counts = () => inNotebook(({ model }) => model.toJSON().cells.map((cell) => cell.execution_count));
  const marks = () =>
    lab.notebook
      .locator(".jp-CodeCell")
      .evaluateAll(
        (cells, names) =>
          Object.fromEntries(
            cells.flatMap((cell, n) =>
              cell.classList.contains("tf-mod-outdated")
                ? [[names[n], cell.querySelector(".tf-OutdatedWhy")?.textContent]]
                : [],
            ),
          ),
        Object.keys(CELLS),
      );
  const toolbarButton = (command) =>
    lab.notebook.locator(`.jp-cell-toolbar [data-command="tslab-flow:${command}"]`);

  beforeAll(async () => {
    lab = await Lab.start(project({ "numbers.txt": "1 2 3" }));
    await lab.visit();
    await lab.create("cells.ipynb", Object.values(CELLS));
    await lab.command("application:toggle-left-area");
    await lab.command("notebook:run-all-cells");
  });
  afterEach(async ({ task: { result, name } }) => {
    if (result.state === "fail") await screenshot(lab.page, `failed ${name.slice(0, 30)}`);
    expect(lab.ownErrors).toEqual([]);
  });

  test("an edit marks its cell and those that follow from it, and only the button runs them", async () => {
    await expect.poll(() => lab.cell(at.total).textContent()).toContain("12");
    const before = await counts();
    await edit("helper", CELLS.helper.replace("2", "10"));
    await expect.poll(marks).toEqual({
      helper: "Outdated: its text has changed",
      tasks: "Outdated: it uses scaled from Cell [2], which is outdated",
      total: "Outdated: it uses grown from Cell [4], which is outdated",
    });
    const opacity = () =>
      lab
        .cell(at.tasks)
        .locator(".tf-Run")
        .evaluate((node) => getComputedStyle(node).opacity);
    expect(Number(await opacity())).toBeLessThan(0.6);
    await edit("helper", CELLS.helper);
    await expect.poll(marks).toEqual({});

    await edit("helper", CELLS.helper.replace("2", "10"));
    await lab.runCell(at.helper);
    await expect
      .poll(marks)
      .toEqual({ tasks: expect.stringMatching(/scale, Cell \[7\], changed/), total: expect.any(String) });
    expect(await counts()).toEqual(before.with(at.helper, 7));
    await lab.cell(at.total).getByRole("button", { name: "Run outdated cells" }).click();
    await expect.poll(counts).toEqual([1, 7, 3, 8, 9, 6]);
    await expect.poll(marks).toEqual({});
    expect([await lab.cell(at.total).locator(".jp-OutputArea").textContent(), await opacity()]).toEqual([
      expect.stringContaining("60"),
      "1",
    ]);
  });

  test("the toolbar switches caching, and runs a cell afresh", async () => {
    const loads = () => linesOf(path.join(lab.folder, "loads")).length;
    const note = () => lab.cell(at.load).locator(".tf-CellNote").textContent();
    await lab.cell(at.load).locator(".jp-InputPrompt").click();
    expect(await toolbarButton("run-cell-afresh").isVisible()).toBe(false);
    await toolbarButton("toggle-cell-cache").click();
    expect(await inNotebook(({ content }) => content.activeCell.model.sharedModel.getSource())).toBe(
      `// @cache\n${CELLS.load}`,
    );
    await lab.runCell(at.load);
    await lab.runCell(at.load);
    await expect.poll(note).toMatch(/^Restored from the cache; saved/);
    expect([loads(), await marks()]).toEqual([2, {}]);
    await toolbarButton("run-cell-afresh").click();
    await expect.poll(note).toMatch(/asked to run afresh; now stored/);
    expect(loads()).toBe(3);
  });

  test("a changed file marks cells unasked, a failure stops the command, and a restart clears the marks", async () => {
    fs.writeFileSync(path.join(lab.folder, "numbers.txt"), "1 2 3 4");
    await expect.poll(async () => Object.keys(await marks())).toEqual(["load", "tasks", "total", "apart"]);
    expect((await marks()).load).toBe("Outdated: numbers.txt changed");
    await screenshot(lab.page, "outdated light");
    await lab.setTheme("Dark");

    await edit("total", "grown.reduce((a, b) => a + JSON.parse(b + 'x'))");
    await lab.command("tslab-flow:run-outdated");
    await expect.poll(async () => Object.keys(await marks())).toEqual(["apart"]);
    expect(await lab.cell(at.total).locator(".tf-Traceback").textContent()).toMatch(
      /SyntaxError.*JSON\.parse\(b \+ 'x'\)/s,
    );
    await edit("tasks", `${CELLS.tasks} `.replace("scaled(x)", "scaled(x) + 1"));
    await expect.poll(async () => Object.keys(await marks())).toEqual(["tasks", "total", "apart"]);
    await screenshot(lab.page, "outdated dark");
    await lab.restartKernel();
    await expect.poll(marks).toEqual({});
  });

  describe("and the side panel", () => {
    const panel = () => lab.page.locator(".tf-Panel");
    const section = (name) => panel().getByRole("region", { name });
    const textOf = (name) => () => section(name).innerText();
    const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
    const dialog = () => lab.page.locator(".jp-Dialog");

    beforeAll(async () => {
      await lab.create("panel.ipynb", PANEL_CELLS);
      await lab.command("tslab-flow:show-panel");
      for (const position of [0, 1, 2]) await lab.runCell(position);
    });

    test("shows each worker's task and load, what is held, and the cache by app", async () => {
      await expect.poll(textOf("Executors")).toMatch(/kernel\s+\d+%\s+\d+ MB[^]*spin #\d+\s+[1-9]\d+%/);
      open(path.join(lab.folder, "spun"));
      // The first goes to disk too if other tests have filled the shared memory.
      await expect
        .poll(textOf("Large values"))
        .toMatch(/in memory\s+(8.0 MB of 20.0 MB\s+on disk\s+8|0 B of 20.0 MB\s+on disk\s+16).0 MB/);
      await expect.poll(textOf("Cache")).toMatch(/twice\s+2 · /);
      await press(panel(), `Clear ${NASTY}`);
      await press(dialog(), "Clear");
      await expect.poll(textOf("Cache")).not.toContain(NASTY);
      expect(await textOf("Cache")()).toMatch(/twice\s+2 · /);
    });

    test("lists this notebook's runs by their first lines, which lead to their cells, and the others apart", async () => {
      const script = startScript(
        'import { app } from "tslab-flow"; await app(() => new Promise((r) => setTimeout(r, 60_000)), { executor: "inline" })();',
        { folder: lab.folder },
      );
      try {
        await expect
          .poll(() => section("Runs").locator("> div > .tf-CellLink").allInnerTexts())
          .toEqual([`// Fit the model ${NASTY}`, expect.stringMatching(/^const make = /)]);
        await section("Runs").getByRole("button", { name: "const make" }).click();
        await expect.poll(() => inNotebook(({ content }) => content.activeCellIndex)).toBe(1);
        await panel().getByText("Others in this folder (1 under way)").click();
        await panel()
          .getByRole("button", { name: /^script.mjs .* 1 running under way/ })
          .click();
        const summary = () => lab.page.locator(".tf-mod-alone").innerText();
        await expect.poll(summary).toContain("1 running");
        script.child.kill("SIGKILL");
        await expect.poll(summary).toContain("1 unfinished");
        await lab.command("application:close");
      } finally {
        script.child.kill("SIGKILL");
      }
      await panel().getByRole("button", { name: "const grow" }).first().click();
      await expect
        .poll(() => inNotebook(({ context, content }) => [context.path, content.activeCellIndex]))
        .toEqual(["cells.ipynb", at.tasks]);
      await lab.command("docmanager:open", { path: "panel.ipynb" });
    });

    test.skipIf(lacks("redis-server"))(
      "shows a block's pilot, time left and log, and why it was lost",
      async () => {
        await lab.runCell(3);
        await expect
          .poll(textOf("Executors"))
          .toMatch(/block \d+\s+running\s+Log\s+1 h 29 min left\s+pilot \S+\s+\d+%\s+\d+ MB\s+0\s+wait #/);
        await screenshot(lab.page, "panel dark");
        const [, id] = /block (\d+)/.exec(await textOf("Executors")());
        process.kill(-id, "SIGKILL");
        await expect.poll(textOf("Executors")).toMatch(/block \d+\s+lost\s+Log\s+it failed \(killed\)/);
        await press(panel(), `Log of block ${id}`);
        expect(await dialog().locator("pre").innerText()).toBe(NASTY);
        await press(dialog(), "Close");
      },
    );

    test("says of nothing that it is running once the kernel is restarted", async () => {
      const shown = () => lab.cell(4).locator(".tf-Run").innerText();
      await lab.runCell(4);
      await expect.poll(shown).toContain("1 running");
      await lab.restartKernel();
      expect(await shown()).toContain("1 unfinished");
      expect(await lab.page.locator("#main").innerText()).not.toMatch(
        /(?<![#\d])\d+ running|under way|Tasks: [1-9]/,
      );
    });
  });
});
