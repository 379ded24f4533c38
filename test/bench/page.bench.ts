import fs from "node:fs";
import { expect, test } from "vitest";
import { project } from "../helpers/folders";
import { Lab } from "../helpers/lab";

test("the page's longest pause, and the size of the notebook, with 1,000,000 tasks and their timeline and table", async () => {
  const lab = await Lab.start(project());
  await lab.visit();
  await lab.create("big.ipynb", [
    `import { app } from "tslab-flow"; const square = app((n: number) => { if (n % 99999 === 1) throw new Error("bad"); return n * n; }), negate = app((n: number) => -n);`,
    "void (await Promise.allSettled(Array.from({ length: 500000 }, (_, n) => negate(square(n)))))",
  ]);
  await lab.runCell(0);
  await lab.page.evaluate(() => {
    window.blockedMs = 0;
    let last = performance.now();
    setInterval(() => {
      window.blockedMs = Math.max(window.blockedMs, performance.now() - last);
      last = performance.now();
    }, 4);
  });
  const cell = await lab.runCell(1, { wait: false });
  for (const name of ["Timeline", "Tasks", "Took"])
    await cell.getByRole("button", { name, exact: true }).click();
  await expect
    .poll(() => cell.locator('.tf-Group[data-name="negate"]').textContent(), {
      timeout: 200_000,
      interval: 500,
    })
    .toContain("500,000 / 500,000");
  await expect.poll(() => cell.locator(".tf-Range").textContent()).toContain("of 1,000,000 tasks");
  await cell.locator(".tf-Span").first().waitFor();
  const blockedMs = await lab.page.evaluate(() => window.blockedMs);
  await lab.command("docmanager:save");
  console.log(JSON.stringify({ blockedMs, savedBytes: fs.statSync(`${lab.folder}/big.ipynb`).size }));
});
