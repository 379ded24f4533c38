import fs from "node:fs";
import path from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { linesOf, project } from "../support/folders";
import { Lab, screenshot } from "../support/lab";
import { lacks } from "../support/processes";

const CELLS = {
  imports: 'import { app } from "tslab-flow";\nimport * as fs from "fs";',
  helper: "const scale = 2;\nconst scaled = (x: number) => x * scale;",
  load: 'const numbers = fs.readFileSync("numbers.txt", "utf8").split(" ").map(Number);\nfs.appendFileSync("loads", "x\\n");',
  tasks: "const grow = app((x: number) => scaled(x));\nconst grown = await grow.map(numbers);",
  total: "grown.reduce((a, b) => a + b)",
  apart: "numbers.length",
};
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
      tasks: "Outdated: it uses scaled from Cell 2, which is outdated",
      total: "Outdated: it uses grown from Cell 4, which is outdated",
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
      .toEqual({ tasks: expect.stringMatching(/scale, Cell 7, changed/), total: expect.any(String) });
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
    await lab.command("apputils:change-theme", { theme: "JupyterLab Dark" });
    await lab.page.waitForSelector('body[data-jp-theme-light="false"]', { state: "attached" });
    await lab.page.waitForSelector("#jupyterlab-splash", { state: "detached" });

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
});
