// Marks, retries and past runs, where the next step after the simple one used to go wrong.
import fs from "node:fs";
import path from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { project } from "../helpers/folders";
import { GATE, IMPORT_ALL } from "../helpers/kernel";
import { Lab, screenshot } from "../helpers/lab";
import { lacks } from "../helpers/processes";

const POOL = `${IMPORT_ALL} ${GATE} configure({ executors: { pool: threads({ workers: 2 }) } });`;

describe.skipIf(lacks("chromium"))("JupyterLab tells the truth", () => {
  let lab;
  const inNotebook = (work, ...args) =>
    lab.page.evaluate(`(${work})(window.jupyterapp.shell.currentWidget, ...${JSON.stringify(args)})`);
  const edit = (n, text) =>
    inNotebook(({ model }, at, source) => model.cells.get(at).sharedModel.setSource(source), n, text);
  const select = (n) => inNotebook(({ content }, at) => void (content.activeCellIndex = at), n);
  const marks = () => expect.poll(() => lab.notebook.locator(".jp-CodeCell.tf-mod-outdated").count());
  const output = (n) => expect.poll(() => lab.cell(n).locator(".jp-OutputArea").textContent());
  const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
  const text = (scope, selector) => expect.poll(() => scope.locator(selector).innerText());
  const section = (name) =>
    expect.poll(() => lab.page.locator(".tf-Panel").getByRole("region", { name }).innerText());
  const mend = async () => {
    await marks().toBeGreaterThan(0);
    await lab.command("tslab-flow:run-outdated");
    await marks().toBe(0);
  };

  beforeAll(async () => {
    lab = await Lab.start(
      project({
        "lib.ts": "// A helper.\n\n\nexport function fail() {\n  throw new Error('in a module');\n}\n",
      }),
    );
    await lab.visit();
    await lab.command("application:toggle-left-area");
  });
  afterEach(async ({ task: { result, name } }) => {
    if (result.state === "fail") await screenshot(lab.page, `failed ${name.slice(0, 30)}`);
    expect(lab.ownErrors).toEqual([]);
  });

  test("of marks, through edits, copies, splits and deletions", async () => {
    await lab.create("marks.ipynb", [
      "const prices = [100, 200];\nlet result = 0;",
      "for (const i in prices) prices[i] *= 2;",
      "result = prices[0];\nconsole.log(result);",
      "result = 7;",
      "console.log(prices.join(), result);",
    ]);
    await lab.command("notebook:run-all-cells");
    await output(4).toContain("200,400 7");
    await marks().toBe(0);

    await edit(1, "for (const i in prices) prices[i] *= 3;");
    await lab.runCell(1);
    await marks().toBe(5);
    await screenshot(lab.page, "marks of a change in place");
    await mend();
    await output(4).toContain("300,600 7");

    await select(1);
    await lab.command("notebook:duplicate-below");
    await lab.runCell(2);
    await select(2);
    await lab.command("notebook:delete-cell");
    await mend();
    await output(4).toContain("300,600 7");

    await select(2);
    await inNotebook(({ content }) => content.activeCell.editor.setCursorPosition({ line: 1, column: 0 }));
    await lab.command("notebook:split-cell-at-cursor");
    await select(1);
    await lab.command("notebook:delete-cell");
    await mend();
    await output(2).toContain("100");
    await output(4).toContain("100,200 7");
  });

  test("of a retry, its data, its row and its arguments", async () => {
    await lab.create("retry.ipynb", [
      `${POOL} import { fail } from "./lib"; let factor = 10;`,
      "const check = (n: number): any => fail();",
      `const scale = app((n: number, _: string) => check(n) * factor), sum = app((all: number[]) => all.reduce((a, b) => a + b));
await sum([3, 4, 5].map((n) => scale(n, "word ".repeat(60) + "end" + n)))`,
      "factor = 100;",
    ]);
    for (const n of [0, 1, 2]) await lab.runCell(n, { wait: n < 2 });
    const cell = lab.cell(2);
    await text(cell, ".tf-mod-main").toBe("4 tasks: 3 failed, 1 skipped");
    await press(cell, "lib.ts:5:9");
    await expect.poll(() => inNotebook(({ content }) => content.editor?.getCursorPosition().line)).toBe(4);
    await lab.command("application:close");
    await lab.command("docmanager:open", { path: "retry.ipynb" });

    await edit(1, "const check = (n: number): any => n;");
    for (const n of [1, 3]) await lab.runCell(n);
    await cell.locator(".tf-Run").hover();
    await press(cell, "Tasks");
    await cell.getByRole("searchbox").fill("end3");
    await text(cell, ".tf-Range").toBe("1 match");
    await cell.locator("tbody tr").click();
    await press(cell, "Retry");
    await text(cell, ".tf-Details").toMatch(/Result\s+30\s+Changed\s+factor, since the call/);
    await text(cell, "tbody").toMatch(/ran/);
    await text(cell, ".tf-Count").toBe("× 2");
    await press(cell, "Show all");
    await text(cell, ".tf-AllArguments").toMatch(/^3, "(word ){60}end3"$/);
    await screenshot(cell, "retried with its own data");
    await press(cell, "With present data");
    await text(cell, ".tf-Details").toMatch(/Result\s+300\s/);
    await press(cell, "Retry all failed");
    await text(cell, ".tf-mod-main").toBe("4 tasks: 4 ran");
    await press(cell, "Replay");
    await text(cell, ".tf-mod-main").toBe("5 tasks: 5 ran");

    await lab.page.setViewportSize({ width: 800, height: 1000 });
    await lab.command("tslab-flow:show-panel");
    await expect
      .poll(async () => (await cell.locator("td.tf-mod-call").first().boundingBox()).width)
      .toBeGreaterThan(80);
    await screenshot(lab.page, "narrow table");
    await lab.page.setViewportSize({ width: 1400, height: 1000 });
  });

  test("of past runs, through a rename and a restart", async () => {
    await lab.create("Untitled.ipynb", [
      POOL,
      `const item = app((n: number) => { if (n % 5 === 0) throw new Error("five"); }); for (let n = 0; n < 500; n++) item(n); await waitAll();`,
      "void (await item(1));",
    ]);
    for (const n of [0, 1, ...Array(22).fill(2)]) await lab.runCell(n);
    await lab.command("docmanager:save");
    await inNotebook(({ context }) => context.rename("sales.ipynb"));
    await lab.restartKernel();
    await section("Runs").toContain("Show all 23");
    await press(lab.page.locator(".tf-Panel"), "Show all 23");
    await section("Runs").toContain("100 failed");
    const cell = lab.cell(1);
    await press(cell, "Tasks");
    await cell.getByRole("searchbox").fill("failed");
    await text(cell, ".tf-Range").toBe("1–10 of 100 matches");
    await screenshot(lab.page, "past runs");

    // Its cells have other ids.
    const file = path.join(lab.folder, "Untitled.ipynb");
    fs.writeFileSync(
      file,
      fs.readFileSync(path.join(lab.folder, "marks.ipynb"), "utf8").replaceAll("cell-", "new-"),
    );
    await lab.command("docmanager:open", { path: "Untitled.ipynb" });
    await lab.idle();
    await section("Runs").toMatch(/None yet\s+Others in this folder/);
  });

  test("of an executor that has been replaced, and is still at work", async () => {
    await lab.create("replaced.ipynb", [
      `${POOL} void app(() => gate("done"))();`,
      "configure({ executors: { other: threads({ workers: 1 }) } });",
    ]);
    await lab.command("notebook:run-all-cells");
    await section("Executors").toMatch(/other[^]*pool \(replaced\)\s+threads\s+1 of \d busy/);
    fs.writeFileSync(path.join(lab.folder, "done"), "");
    await section("Executors").not.toContain("replaced");
  });
});
