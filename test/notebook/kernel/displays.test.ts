import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { project } from "../../helpers/folders";
import { GATE, IMPORT_ALL, Kernel } from "../../helpers/kernel";
import { lacksRedis } from "../../helpers/services";

let kernel;
beforeAll(async () => {
  kernel = await Kernel.start(project({}, ["tslab"]));
  await kernel.run(
    `${IMPORT_ALL} import { cluster, providers } from "tslab-flow"; import * as tslab from "tslab"; ${GATE}`,
    `configure({ display: "none", executors: { threads: threads({ workers: 1 }), processes: processes({ workers: 1 }),
      cluster: cluster({ provider: providers.local(), workersPerNode: 1 }) } });`,
  );
});

const shownBy = ({ outputs }) => outputs.map(({ data, text }) => data ?? text.replace(/^\[.*?\] /gm, ""));

describe.each(["threads", "processes", "inline", "join", ...(lacksRedis ? [] : ["cluster"])])(
  "displays under %s",
  (kind) => {
    const define = (fn) => (kind === "join" ? `joinApp(${fn})` : `app(${fn}, { executor: "${kind}" })`);

    test("come in order with the task's prints", async () => {
      const cell = await kernel.run(
        `await ${define(`async () => {
      console.log("one");
      tslab.display.html("<b>two</b>");
      const status = tslab.newDisplay();
      for (let step = 0; step <= 5000; step++) status.text("step " + step);
      console.log("three");
      (await import("tslab")).display.png(new Uint8Array([1, 2, 3]));
    }`)}()`,
      );
      expect(shownBy(cell)).toEqual([
        "one\n",
        { "text/html": "<b>two</b>" },
        { "text/plain": "step 5000" },
        "three\n",
        { "image/png": "AQID" },
      ]);
      const updates = kernel.messages.filter(({ type }) => type === "update_display_data");
      expect(updates.length).toBeLessThan(2000);
    });

    test("go under the task's own cell after later ones have run, and can update a cell's display", async () => {
      const first = await kernel.run(`const bar = tslab.newDisplay(); bar.text("waiting");`);
      const own = await kernel.run(
        `const late = ${define(`async () => { await gate("${kind}"); tslab.display.markdown("# late"); bar.text("done"); }`)}();`,
      );
      const later = await kernel.run(
        `fs.writeFileSync("${kind}", ""); await late; tslab.display.text("the cell's")`,
      );
      expect([first, own, later].map(shownBy)).toEqual([
        [{ "text/plain": "done" }],
        [{ "text/markdown": "# late" }],
        [{ "text/plain": "the cell's" }],
      ]);
    });
  },
);

test("displays are bounded for a task and for a cell, with one note", async () => {
  await kernel.run(
    `const show = app((count: number, size = 1) => { while (count--) tslab.display.text("x".repeat(size)); });`,
  );
  const one = await kernel.run(`await show(600)`);
  const many = await kernel.run(`await show.map([300, 300, 300]); undefined`);
  const large = await kernel.run(`await show(1, 33e6); await show(1)`);
  expect([one, many, large].map((cell) => cell.bundles("text/plain").length)).toEqual([500, 500, 1]);
  expect(one.stderr).toMatch(/^.*what this task displays is left out.*\n$/);
  expect(many.stderr).toMatch(/^.*what this cell's tasks display is left out.*\n$/);
  expect(large.stderr).toMatch(/32 MB/);
});

test("a cache hit displays nothing", async () => {
  const code = `await app(() => (tslab.display.text("ran"), 1), { cache: true })()`;
  expect(shownBy(await kernel.run(code))).toEqual([{ "text/plain": "ran" }, "1\n"]);
  expect(shownBy(await kernel.run(code))).toEqual(["1\n"]);
});

test("a script prints the text, and names the rest", () => {
  const cwd = project({}, ["tslab"]);
  fs.writeFileSync(
    path.join(cwd, "script.mjs"),
    `import { app } from "tslab-flow"; import { display } from "tslab";
    const show = app(() => { display.markdown("# title"); display.svg("<svg/>"); });
    await show(); await show.with({ executor: "inline" })();`,
  );
  const { stdout, stderr } = spawnSync(process.execPath, ["script.mjs"], { cwd, encoding: "utf8" });
  expect(stderr + stdout.replace(/^\[show#\d\] /gm, "")).toBe(
    "# title\n[image/svg+xml, which only a notebook can show]\n".repeat(2),
  );
});
