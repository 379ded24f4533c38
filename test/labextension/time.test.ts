import fs from "node:fs";
import path from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { open } from "../helpers/flow";
import { project } from "../helpers/folders";
import { GATE, IMPORT_ALL } from "../helpers/kernel";
import { Lab, screenshot } from "../helpers/lab";
import { lacks } from "../helpers/processes";

const NASTY = "<img src=x onerror=alert(1)>";

const CELLS = [
  `${IMPORT_ALL} ${GATE} configure({ executors: { pool: threads({ workers: 2 }) } });
const load = app(async (name: string) => (await gate("loaded"), 1)), fit = app(async (n: number) => (await gate("fitted"), n));
await fit(load(${JSON.stringify(NASTY)}));`,
  `const square = app(async (n: number) => { if (n === 2345) await gate("squared"); if (n === 2900) throw new Error("bad " + n); return n * n; });
void (await Promise.allSettled(Array.from({ length: 3000 }, (_, n) => square(n))));`,
];

describe.skipIf(lacks("chromium"))("where the time goes, in JupyterLab", () => {
  let lab;
  const release = (name) => open(path.join(lab.folder, name));
  const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
  const textOf = (scope, selector) => async () =>
    (await scope.locator(selector).allInnerTexts()).join("\n").replaceAll("\u00a0", " ");

  beforeAll(async () => {
    lab = await Lab.start(project());
    await lab.visit();
    await lab.create("time.ipynb", CELLS);
  });
  afterEach(() => expect(lab.ownErrors).toEqual([]));

  test("the timeline follows a run, names its critical path, and a bar opens its task", async () => {
    const cell = await lab.runCell(0, { wait: false });
    await cell.locator('.tf-Task[data-state="running"]').waitFor();
    expect(await cell.locator(".tf-Pane, .tf-Tabs button").count(), "a small run's view is small").toBe(0);
    await press(cell, "Timeline");
    await expect.poll(textOf(cell, ".tf-PathWords")).toMatch(/^Critical path, .*: load\b/);
    release("loaded");
    await expect.poll(textOf(cell, ".tf-PathWords")).toMatch(/: load\(.*\) in .* → fit\(1\) in /);
    await press(cell, "Bars: by app");
    expect(await cell.locator(".tf-Timeline .tf-Faint").allTextContents()).toEqual(
      expect.arrayContaining(["critical path", "ran", "running"]),
    );
    release("fitted");
    await expect.poll(() => cell.locator(".tf-Timeline svg").textContent()).not.toContain("running");
    await cell.locator(".tf-mod-critical", { hasText: NASTY }).click();
    expect(await textOf(cell, ".tf-Panes .tf-Details")()).toContain(NASTY);
    await press(cell, "Tasks");
    await expect.poll(textOf(cell, "td.tf-mod-call")).toBe(`load("${NASTY}")\nfit(1)`);
    expect(await cell.locator(".tf-Run img").count()).toBe(0);
    await screenshot(cell, "timeline");
  });

  test("the table sorts and searches all tasks, and opens those that the view does not hold", async () => {
    const cell = await lab.runCell(1, { wait: false });
    await press(cell, "Tasks");
    await press(cell, "Took");
    await expect.poll(textOf(cell, "tbody tr")).toMatch(/^\d+\s+square\(2345\)\s+running/);
    await cell.locator("tbody tr", { hasText: "square(2345)" }).click();
    release("squared");
    await expect.poll(textOf(cell, ".tf-Details")).toMatch(/^square #\d+\s+ran[^]*Arguments\s+2345/);
    await press(cell, "Next page");
    await expect.poll(textOf(cell, ".tf-Range")).toBe("11–20 of 3,000 tasks");
    await cell.getByRole("searchbox").pressSequentially("square 2777");
    await expect.poll(textOf(cell, "td.tf-mod-call")).toBe("square(2777)");
    await cell.locator("tbody button").press("Enter");
    await expect.poll(textOf(cell, ".tf-Details")).toMatch(/Arguments\s+2777/);
    expect(await textOf(cell, ".tf-Partial")()).toBe("");
    await screenshot(cell, "table");
  });

  test("with no kernel, a small run is whole, and a large one says that it is not", async () => {
    await lab.idle();
    await lab.command("docmanager:save");
    expect(fs.readFileSync(path.join(lab.folder, "time.ipynb"), "utf8")).not.toContain('"2777"');
    await lab.page.evaluate(() => window.jupyterapp.shell.currentWidget.sessionContext.shutdown());
    const [small, large] = [lab.cell(0), lab.cell(1)];
    await expect.poll(textOf(large, ".tf-Partial")).toMatch(/^Only part of the run: \d+ of its 3,000 tasks/);
    await large.getByRole("searchbox").fill("failed");
    await expect.poll(textOf(large, "td.tf-mod-call")).toBe("square(2900) Error: bad 2900");
    await small.scrollIntoViewIfNeeded();
    await expect
      .poll(textOf(small, ".tf-Timeline"))
      .toMatch(/^Critical path, .*: load\(.*\) in .* → fit\(1\) in /);
  });
});
