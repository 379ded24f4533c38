import fs from "node:fs";
import path from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { project, ROOT } from "../helpers/folders";
import { Lab, openBrowser, screenshot } from "../helpers/lab";
import { cli, lacks } from "../helpers/processes";
import { DISPLAYS, PACKAGES } from "./displays.mjs";

const at = Object.fromEntries(Object.keys(DISPLAYS).map((name, position) => [name, position]));

describe.skipIf(lacks("chromium"))("values in JupyterLab", () => {
  let lab;
  const press = (scope, name) => scope.getByRole("button", { name, exact: true }).first().click();
  const text = (scope, selector) => expect.poll(() => scope.locator(selector).first().innerText());
  const firstRow = (cell) =>
    expect.poll(() => cell.locator("tbody tr").first().locator("td").allInnerTexts());

  beforeAll(async () => {
    lab = await Lab.start(
      project({ "penguins.csv": fs.readFileSync(path.join(ROOT, "notebooks/data/penguins.csv")) }, PACKAGES),
    );
    await lab.page.setViewportSize({ width: 1100, height: 3400 });
    await lab.visit();
    await lab.create("values.ipynb", Object.values(DISPLAYS));
    await lab.command("application:toggle-left-area");
    await lab.command("notebook:run-all-cells");
  });
  afterEach(async ({ task: { result, name } }) => {
    if (result.state === "fail") await screenshot(lab.page, `failed ${name.slice(0, 30)}`);
    expect(lab.ownErrors).toEqual([]);
  });

  test("are drawn as what they are, in both themes and in a narrow window", async () => {
    await text(lab.cell(at.frame), "thead").toMatch(/species\s+String\s+44% Adelie[^]*2 missing/);
    await expect
      .poll(() =>
        lab
          .cell(at.plot)
          .locator("img")
          .evaluate((image) => image.naturalWidth),
      )
      .toBe(640);
    await lab.cell(at.chart).locator("canvas, svg.marks").waitFor();
    await lab.cell(at.tree).getByText("model").last().click();
    await screenshot(lab.page, "values light");
    await lab.setTheme("Dark");
    await lab.page.setViewportSize({ width: 700, height: 3400 });
    await screenshot(lab.page, "values dark");
  });

  test("a table pages, sorts, filters, searches and saves all its rows", async () => {
    const cell = lab.cell(at.rows);
    await text(cell, "tbody").toContain("<img src=x onerror=alert(1)> costs $1 or $2");
    await press(cell, "Next page");
    await text(cell, ".tf-Range").toBe("11–20 of 5,000 rows");
    for (let n = 0; n < 2; n++) await press(cell, "big");
    await firstRow(cell).toContain(String(4999n ** 6n));
    await press(cell, "Filter");
    await cell.getByRole("searchbox", { name: "Filter by n" }).pressSequentially("< 100");
    await text(cell, ".tf-Range").toBe("1–10 of 100 matches");
    await screenshot(cell, "table filtered");
    await cell.getByRole("searchbox", { name: "Search the rows" }).fill("=1+");
    await text(cell, ".tf-Range").toBe("1 match");
    const [saved] = await Promise.all([lab.page.waitForEvent("download"), press(cell, "CSV")]);
    expect(fs.readFileSync(await saved.path(), "utf8")).toBe(
      `\uFEFFn,when,big,share,text\r\n2,2023-11-15T00:13:20Z,64,${Math.sin(2)},'=1+1\r\n`,
    );
    await lab.cell(at.wide).getByRole("searchbox", { name: "Find a column" }).fill("c499");
    await text(lab.cell(at.wide), "tbody").toMatch(/1497\s*$/);
  });

  test("a task's table is as good, and so are its arguments and its result", async () => {
    const cell = lab.cell(at.task);
    await press(cell, "Next page");
    await text(cell, ".tf-Data .tf-Range").toBe("11–20 of 30 rows");
    await cell.locator(".tf-Task").click();
    for (const label of ["Show", "Show all"]) await press(cell, label);
    await expect
      .poll(() => cell.locator(".tf-Details .tf-Range").allInnerTexts())
      .toEqual(["1–10 of 344 rows", "5 rows"]);
    await screenshot(cell, "values of a task");
  });

  test("after a restart a table is a preview, and whole again once its cell is restored", async () => {
    const cell = lab.cell(at.rows);
    await lab.restartKernel();
    await text(cell, ".tf-Partial").toMatch(/^A preview of 5,000 rows × 5 columns/);
    await lab.runCell(at.rows);
    await text(cell, ".tf-CellNote").toMatch(/^Restored/);
    await cell.getByRole("searchbox", { name: "Search the rows" }).fill(String(4999n ** 6n));
    await firstRow(cell).toContain("4999");
  });

  test("a job writes them to one page, which loads nothing", async () => {
    const notebook = path.join(lab.folder, "page.ipynb");
    lab.write("page.ipynb", [
      ...Object.values(DISPLAYS),
      `await app(() => { throw new Error("<last>"); })()`,
    ]);
    const { cells, ...rest } = JSON.parse(fs.readFileSync(notebook, "utf8"));
    fs.writeFileSync(
      path.join(lab.folder, "a dot.svg"),
      '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><circle cx="4" cy="4" r="4"/></svg>',
    );
    const source = "# Penguins\n\nSome *words*, `code` and ![a dot](a%20dot.svg).<script>alert(1)</script>";
    fs.writeFileSync(
      notebook,
      JSON.stringify({ ...rest, cells: [{ cell_type: "markdown", metadata: {}, source }, ...cells] }),
    );
    const { code, stdout } = await cli(lab.folder, ["run", "page.ipynb", "--out", "page.html"]);
    expect([code, stdout]).toEqual([1, expect.stringContaining("344 rows × ")]);
    const page = await (
      await openBrowser()
    ).newPage({ offline: true, viewport: { width: 1100, height: 900 } });
    page.on("dialog", () => lab.errors.push("tslab-flow let a script run"));
    await page.goto(`file://${lab.folder}/page.html`);
    const shown = await page.locator("body").innerText();
    expect([
      /^Penguins[^]*const birds[^]*Chinstrap[^]*Error: <last>/.test(shown),
      /Restored|stored/.test(shown),
    ]).toEqual([true, false]);
    // The dot, the plot, the chart, the canvas and two graphs.
    expect(
      await page.locator("img").evaluateAll((images) => images.map(({ naturalWidth }) => naturalWidth > 0)),
    ).toEqual(Array(6).fill(true));
    await page.setViewportSize({ width: 1100, height: 3600 });
    await screenshot(page, "page light");
    await page.emulateMedia({ colorScheme: "dark" });
    await page.setViewportSize({ width: 700, height: 3600 });
    await screenshot(page, "page dark");
  });
});
