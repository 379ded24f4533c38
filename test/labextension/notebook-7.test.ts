import path from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { project, tempFolder } from "../helpers/folders";
import { GATE, IMPORT_ALL } from "../helpers/kernel";
import { Lab, screenshot } from "../helpers/lab";
import { cli } from "../helpers/processes";

// Installing Jupyter Notebook takes too long for every run, so this is given the path of its `jupyter-notebook`.
const PROGRAM = process.env.JUPYTER_NOTEBOOK;

const CELLS = [
  `${IMPORT_ALL} ${GATE} configure({ executors: { pool: threads({ workers: 2 }) } });`,
  "const scale = 2;",
  "const grow = app((x: number) => x * scale, { cache: true });\nawait grow(grow(1))",
  'await app(function broken() {\n  throw new Error("no");\n})()',
  'const stuck = app(() => gate("never")); stuck();',
];

describe.skipIf(!PROGRAM)("in Jupyter Notebook 7", () => {
  let lab;
  const inNotebook = (work) => lab.page.evaluate(`(${work})(window.jupyterapp.shell.currentWidget)`);
  const activeCell = () => inNotebook(({ content }) => content.activeCellIndex);

  beforeAll(async () => {
    const prefix = tempFolder();
    await cli(prefix, ["install", "--prefix", prefix]);
    const env = { JUPYTER_PATH: path.join(prefix, "share/jupyter") };
    const command = [PROGRAM, "--allow-root", "--JupyterNotebookApp.expose_app_in_browser=True"];
    lab = await Lab.start(project(), { command, env });
    lab.write("seven.ipynb", CELLS);
    await lab.visit("/notebooks/seven.ipynb");
    await lab.idle();
    for (const position of [0, 1, 2]) await lab.runCell(position);
  });
  afterEach(async ({ task: { name } }) => {
    await screenshot(lab.page, `notebook 7 ${name.slice(0, 20)}`);
    expect(lab.ownErrors).toEqual([]);
  });

  test("a graph is drawn, and a traceback leads to the editor", async () => {
    await expect.poll(() => lab.cell(2).locator('.tf-Task[data-state="done"]').count()).toBe(2);
    const cell = await lab.runCell(3, { wait: false });
    await cell.locator(".tf-Traceback .tf-Place").first().click();
    await expect
      .poll(() => inNotebook(({ content }) => content.activeCell.editor.getCursorPosition().line))
      .toBe(1);
    await lab.page.waitForTimeout(400);
  });

  test("outdated cells are marked and run, and a cell's buttons work", async () => {
    await inNotebook(({ model }) => model.cells.get(1).sharedModel.setSource("const scale = 3;"));
    await expect.poll(() => lab.page.locator(".tf-Outdated").count()).toBe(2);
    await screenshot(lab.page, "notebook 7 marks");
    await lab.page.locator('.jp-NotebookPanel-toolbar [data-command="tslab-flow:run-outdated"]').click();
    await expect
      .poll(() => lab.cell(2).locator(".jp-RenderedText").allInnerTexts())
      .toEqual([expect.stringMatching(/^9/)]);
    const tool = (name) => lab.page.locator(`.jp-cell-toolbar [data-command="tslab-flow:${name}"]`);
    await lab.cell(1).locator(".jp-InputPrompt").click();
    await tool("toggle-cell-cache").click();
    await tool("run-cell-afresh").click();
    await expect.poll(() => lab.cell(1).locator(".tf-CellNote").textContent()).toMatch(/afresh/);
  });

  test("the panel opens from the menu, and leads to a run's cell and graph", async () => {
    await lab.runCell(4);
    await lab.page.getByRole("menuitem", { name: "View" }).click();
    await lab.page.getByText("Right Sidebar").click();
    await lab.page.locator(".lm-Menu").getByText("Tasks (tslab-flow)").click();
    const panel = lab.page.locator(".tf-Panel");
    await expect.poll(() => panel.innerText()).toMatch(/seven.ipynb[^]*stuck #\d+\s+\d+%/);
    await panel.getByRole("button", { name: "const grow" }).first().click();
    await expect.poll(activeCell).toBe(2);
    await panel.getByRole("button", { name: /^Cell \[3\] / }).click();
    await lab.page.locator(".tf-mod-alone .tf-Task").first().click();
  });

  test("nothing is running after a restart", async () => {
    await lab.restartKernel();
    expect(await lab.cell(4).locator(".tf-Run").textContent()).toContain("1 unfinished");
  });
});
