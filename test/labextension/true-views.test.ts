import fs from "node:fs";
import path from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { project } from "../helpers/folders";
import { ERROR_MIME, GATE, IMPORT_ALL } from "../helpers/kernel";
import { Lab, screenshot } from "../helpers/lab";
import { lacks } from "../helpers/processes";

const CELLS = {
  setUp: `${IMPORT_ALL} ${GATE}
configure({ executors: { pool: threads({ workers: 2 }) } });
const add = app((a: any, b: any) => a + b), wait = app(async (name: string) => (await gate(name), 1));
const size = app((name: string) => {
  if (!fs.existsSync(name)) throw new Error("no " + name);
  return fs.statSync(name).size;
});`,
  failing: `await add(size("data"), 1)`,
  alike: `const tried = maybe(size); await gather([tried("x"), maybe(add)(tried("y"), 1), add(1, 2)]); undefined`,
  twice: `const job = [wait("never"), wait("never")];`,
  reloaded: `console.log("begun"); size(add("missing", wait("later"))); await gather([wait("go"), add(1, 2)])`,
};
const at = Object.fromEntries(Object.keys(CELLS).map((name, position) => [name, position]));

describe.skipIf(lacks("chromium"))("views in JupyterLab stay true", () => {
  let lab;
  const write = (name, text = "") => fs.writeFileSync(path.join(lab.folder, name), text);
  const task = (cell, name) => cell.locator(`.tf-Task[data-name="${name}"]`);
  const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
  const text = (scope, selector) => expect.poll(() => scope.locator(selector).innerText());

  beforeAll(async () => {
    lab = await Lab.start(project());
    await lab.visit();
    await lab.create("true.ipynb", Object.values(CELLS));
    await lab.runCell(at.setUp);
  });
  afterEach(async ({ task: { result, name } }) => {
    if (result.state === "fail") await screenshot(lab.page, `failed ${name.slice(0, 30)}`);
    expect(lab.ownErrors).toEqual([]);
  });

  test("through Retry and Recompute, with the details open", async () => {
    const cell = await lab.runCell(at.failing, { wait: false });
    await cell.locator(".tf-Traceback").waitFor();
    await task(cell, "size").click();
    await press(cell, "Retry");
    await text(cell, ".tf-RetryNote").toMatch(/did not succeed/);
    await text(cell, ".tf-Details").toMatch(/failed[^]*Rerun/);
    write("data", "12");
    await press(cell, "Retry");
    await text(cell, ".tf-mod-main").toBe("2 tasks: 2 ran");
    await text(cell, ".tf-mod-mended").toMatch(/^Mended: [^]*The error that it had\s*$/);
    write("data", "12345");
    await press(cell, "Recompute");
    await text(cell, ".tf-Details").toMatch(/Result\s+5\s/);
    await expect
      .poll(() => cell.locator(".tf-Task").allTextContents())
      .toEqual([expect.not.stringContaining("outdated"), expect.stringContaining("outdated")]);
    await screenshot(cell, "mended");
  });

  test("of a Fail, and of each task's own error", async () => {
    const cell = await lab.runCell(at.alike);
    await text(cell, ".tf-mod-main").toBe("4 tasks: 1 ran, 2 failed, 1 skipped");
    for (const name of ["x", "y"]) {
      await task(cell, "size")
        .filter({ hasText: `"${name}"` })
        .click();
      await text(cell, ".tf-Details").toMatch(
        new RegExp(`a Fail[^]*Error: no ${name}[^]*size\\("${name}"\\)`),
      );
    }
    await screenshot(cell, "fails");
  });

  test("of tasks that an earlier run of a cell has left", async () => {
    const cell = await lab.runCell(at.twice);
    await text(cell, ".tf-mod-main").toBe("2 tasks: 2 running");
    await lab.runCell(at.twice);
    await text(cell, ".tf-Earlier").toMatch(/^2 tasks left .*: 2 running/);
    await expect.poll(() => task(cell, "wait").last().textContent()).toContain("behind old run");
    await screenshot(cell, "earlier");
    await press(cell, "Cancel them");
    await text(cell, ".tf-Earlier").toMatch(/: 2 cancelled\s*$/);
    await text(cell, ".tf-mod-main").toBe("2 tasks: 2 running");
    await lab.command("tslab-flow:cancel-all");
  });

  test("after a reload, on the screen and in the file", async () => {
    const cell = await lab.runCell(at.reloaded, { wait: false });
    await text(cell, ".tf-mod-main").toMatch(/2 running/);
    await lab.command("docmanager:save");
    await lab.visit();
    await lab.command("docmanager:open", { path: "true.ipynb" });
    await cell.scrollIntoViewIfNeeded();
    await text(cell, ".jp-InputPrompt").toBe("[*]:");
    write("go");
    await text(cell, ".jp-OutputArea").toContain("[ 1, 3 ]");
    write("later");
    await text(cell, ".tf-Traceback").toContain("no missing");
    await text(cell, ".tf-mod-main").toBe("5 tasks: 4 ran, 1 failed");
    await screenshot(lab.page, "reloaded");
    await lab.command("docmanager:save");
    const saved = JSON.parse(fs.readFileSync(path.join(lab.folder, "true.ipynb"), "utf8")).cells[at.reloaded];
    expect(saved.execution_count).toBe(6);
    expect(saved.outputs.map(({ text, data }) => (text ?? data["text/plain"])[0].trim())).toEqual([
      "begun",
      "5 tasks: 4 ran, 1 failed",
      "[ 1, 3 ]",
      "Error: no missing1",
    ]);

    // A cell that had ended before the reload follows too.
    const earlier = lab.cell(at.alike);
    write("x");
    await task(earlier, "size").first().click();
    await press(earlier, "Retry");
    await text(earlier, ".tf-mod-main").toBe("4 tasks: 2 ran, 1 failed, 1 skipped");
    expect((await lab.outputs())[at.failing].filter(({ data }) => data?.[ERROR_MIME])).toHaveLength(1);
  });
});
