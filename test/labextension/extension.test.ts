import fs from "node:fs";
import path from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { open } from "../helpers/flow";
import { linesOf, project } from "../helpers/folders";
import { GATE, IMPORT_ALL, RUN_MIME } from "../helpers/kernel";
import { Lab, openBrowser, screenshot } from "../helpers/lab";
import { lacks, run } from "../helpers/processes";
import { checkGallery } from "./gallery";

const NASTY = '<img src=x onerror="alert(1)">\\"\n</svg><script>alert(2)</script>';

const CELLS = {
  setUp: `${IMPORT_ALL} ${GATE} configure({ executors: { pool: threads({ workers: 2 }) } });
const add = app((a: number, b: number) => a + b, { cache: true });
const earlier = add(1, 2); fs.writeFileSync("words.txt", "b\\na\\n"); await earlier;`,
  helper: `interface Row { n: number }

function check({ n }: Row) {
  if (!fs.existsSync("mended")) throw new RangeError(\`row \${n} is out of range\`);
  return n;
}
const validate = app((n: number) => check({ n }));`,
  live: `const train = app(async (epochs: number) => { console.log("warming up"); progress(2, 5); await gate("trained"); return { loss: 0.25 }; }, { label: (n) => n + " epochs" });
const sort = bashApp((from, to) => sh\`sort \${from} > \${to}\`);
const count = app((text: any) => fs.readFileSync(text.path, "utf8").length);
const fanOut = joinApp((n: number) => add(add(n, 10), add(n, 10)));
await gather([fanOut(train(add(earlier, 2)).get("loss")), count(sort(file("words.txt"), output("sorted.txt")).outputs[0]), add(1, 2)]);`,
  failing: "await add(validate(7), 1);",
  controls: `const stuck = app(async () => gate("never")), slow = app(async () => (await gate("slow"), 1));
const counted = app((n: number) => (fs.appendFileSync("counted", "x\\n"), n), { cache: true });
stuck(); await counted(1);
await add(validate(8), slow())`,
  big: `const square = app((n: number) => { if (n % 1000 === 999) throw new Error("bad " + n); return n * n; });
const squares = Array.from({ length: 3000 }, (_, n) => add.with({ cache: false })(square(n), 1));
await Promise.allSettled(squares);`,
  fan: "await app((all: number[]) => all.length, { name: 'total' })(Array.from({ length: 60 }, (_, n) => add(n, 100)))",
  nasty: `const nasty = ${JSON.stringify(NASTY)};
await app((text: string, _: any) => { console.log(text); throw new Error(text); }, { name: nasty, label: (text) => text })(nasty, output("<img src=x onerror=alert(3)>"));`,
  bars: `configure({ display: "progress" }); await add.map([1, 2, 3]); await new Promise((r) => setTimeout(r, 200));`,
  pictures: `configure({ display: "graph" }); graph(workflow(() => add(add(add(1, 2), 6), 7))); timeline()`,
};
const at = Object.fromEntries(Object.keys(CELLS).map((name, position) => [name, position]));

describe.skipIf(lacks("chromium"))("in JupyterLab", () => {
  let lab;
  const inFolder = (name) => path.join(lab.folder, name);
  const task = (cell, name) => cell.locator(`.tf-Task[data-name="${name}"]`);
  const stateOf = (node) => () => node.getAttribute("data-state");
  const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();

  beforeAll(async () => {
    lab = await Lab.start(project());
    await lab.visit();
    await lab.create("demo.ipynb", Object.values(CELLS));
    await lab.command("application:toggle-left-area");
    await lab.runCell(at.setUp);
    await lab.runCell(at.helper);
  });
  afterEach(async ({ task: { result, name } }) => {
    if (result.state === "fail") await screenshot(lab.page, `failed ${name.slice(0, 30)}`);
    expect(lab.ownErrors).toEqual([]);
  });

  test("a graph shows tasks as they move, recolouring with no new layout, and join apps unfold", async () => {
    const cell = await lab.runCell(at.live, { wait: false });
    const train = task(cell, "train");
    await expect.poll(() => train.textContent()).toMatch(/40%.*5 epochs/);
    expect([await train.getAttribute("data-state"), await cell.locator(".tf-Cluster").count()]).toEqual([
      "running",
      0,
    ]);
    expect(await cell.locator(".tf-File .tf-Faint").allTextContents()).toEqual(["words.txt", "sorted.txt"]);
    expect(await cell.locator(".tf-Input").textContent()).toContain("from Cell [1]");
    await expect.poll(stateOf(task(cell, "count"))).toBe("done");
    await lab.command("tslab-flow:show-panel");
    await expect
      .poll(() => lab.page.locator(".tf-Panel").innerText())
      .toMatch(
        /running\s+1[^]*pool\s+threads\s+1 of 2 busy[^]*train #[^]*Cell \[3\]\s.*\s.*1 running.*\sunder way/,
      );
    expect(await lab.page.locator(".tf-StatusItem").textContent()).toMatch(/^Tasks: \d+ \/ \d+$/);
    await screenshot(lab.page, "running-light");

    const element = await train.elementHandle();
    open(inFolder("trained"));
    await expect.poll(stateOf(task(cell, "fanOut"))).toBe("done");
    expect([
      await element.getAttribute("data-state"),
      await element.evaluate((node) => node.isConnected),
    ]).toEqual(["done", true]);
    await expect.poll(() => cell.locator(".tf-Cluster").count()).toBe(1);
    const origins = await task(cell, "add").evaluateAll((nodes) =>
      nodes.map((node) => [
        node.dataset.origin,
        getComputedStyle(node.querySelector(".tf-Box")).stroke,
        node.querySelector(".tf-Mark").getAttribute("d"),
      ]),
    );
    for (const part of [0, 1, 2])
      expect(new Set(origins.map((each) => each[part])).size, "origin, colour and mark").toBe(3);
    expect(await cell.locator(".tf-Legend").innerText()).toMatch(/ran\s+reused\s+attached/);
    expect(lab.page.workers()).toHaveLength(1);
  });

  test("a node opens by mouse or keyboard, and the log tells origins apart", async () => {
    const cell = lab.cell(at.live);
    await task(cell, "train").click();
    expect(await cell.locator(".tf-Details").innerText()).toMatch(
      /Arguments\s+5\s+Result\s+\{loss: 0.25\}[^]*Timing.*\s.*ran [^]*Worker\s+pool\/\d[^]*Why\s+not cached[^]*warming up/,
    );
    await press(cell, "Log");
    expect(await cell.locator(".tf-JobLog").innerText()).toMatch(
      /reused +add\(1, 2\)[^]*attached +add\(0.25, 10\)/,
    );
    await screenshot(cell, "details");
    await press(cell, "Log");
    await task(cell, "train").focus();
    for (const key of ["Escape", "ArrowLeft", "Enter"]) await lab.page.keyboard.press(key);
    expect(await cell.locator(".tf-Details").innerText()).toMatch(
      /^add #[^]*Arguments\s+3, 2[^]*Why\s+new arguments/,
    );
    await lab.page.keyboard.press("Escape");
  });

  test("a graph pans, zooms, fits, changes colours and exports", async () => {
    const cell = lab.cell(at.live);
    const box = () => task(cell, "count").boundingBox();
    await task(cell, "count").scrollIntoViewIfNeeded();
    const fitted = await box();
    await lab.page.mouse.move(fitted.x + 20, fitted.y + 20);
    await lab.page.mouse.down();
    await lab.page.mouse.move(fitted.x + 70, fitted.y + 20, { steps: 3 });
    await lab.page.mouse.up();
    expect([
      Math.round(((await box()).x - fitted.x) / 10) * 10,
      await cell.locator(".tf-Details").isHidden(),
    ]).toEqual([50, true]);
    await press(cell, "+");
    expect((await box()).width / fitted.width).toBeCloseTo(1.25, 1);
    await press(cell, "Fit");
    expect((await box()).x).toBeCloseTo(fitted.x, 0);

    const colours = async () =>
      new Set(
        await task(cell, "add")
          .locator(".tf-Box")
          .evaluateAll((all) => all.map((node) => getComputedStyle(node).stroke)),
      ).size;
    await press(cell, "Colour: state");
    expect([await colours(), await cell.locator(".tf-Legend").innerText()]).toEqual([
      1,
      expect.stringMatching(/train[^]*reused/),
    ]);
    await screenshot(cell, "by-app");
    await press(cell, "Colour: app");
    for (const [name, content] of [
      ["SVG", /^<svg[^]*5 epochs/],
      ["DOT", /^digraph[^]*5 epochs/],
    ]) {
      const [download] = await Promise.all([lab.page.waitForEvent("download"), press(cell, name)]);
      expect(fs.readFileSync(await download.path(), "utf8")).toMatch(content);
    }
  });

  test("a failure shows one traceback, whose frames lead to the editor", async () => {
    const cell = await lab.runCell(at.failing, { wait: false });
    await cell.locator(".tf-Traceback").waitFor();
    await lab.idle();
    expect((await cell.locator(".jp-OutputArea").innerText()).match(/row 7 is out of range/g)).toHaveLength(
      1,
    );
    await screenshot(lab.page, "traceback-light");
    await press(cell, "Cell [2], line 4");
    const cursor = () =>
      lab.page.evaluate(({ content } = window.jupyterapp.shell.currentWidget) => [
        content.activeCellIndex,
        content.mode,
        content.activeCell.editor.getCursorPosition(),
      ]);
    await expect.poll(cursor).toEqual([at.helper, "edit", { line: 3, column: 38 }]);
  });

  test("Cancel, Recompute and Retry work while the cell is still awaiting", async () => {
    const cell = await lab.runCell(at.controls, { wait: false });
    const act = async (node, action) => (await node.click(), press(cell.locator(".tf-Details"), action));
    await expect.poll(stateOf(task(cell, "validate"))).toBe("failed");
    await act(task(cell, "stuck"), "Cancel");
    await expect.poll(stateOf(task(cell, "stuck"))).toBe("cancelled");
    await act(task(cell, "counted"), "Recompute");
    await expect.poll(() => linesOf(inFolder("counted"))).toHaveLength(2);
    expect(await task(cell, "counted").count()).toBe(1);
    open(inFolder("mended"));
    await task(cell, "validate").click();
    expect(await cell.locator(".tf-Details .tf-Traceback").innerText()).toContain("row 8");
    await press(cell.locator(".tf-Details"), "Retry");
    await expect.poll(stateOf(task(cell, "validate"))).toBe("done");
    expect(await lab.page.getByText("TypeScript | Busy").count()).toBe(1);
    open(inFolder("slow"));
    await expect
      .poll(() => cell.locator(".jp-RenderedText").allInnerTexts())
      .toEqual([expect.stringMatching(/^9\s*$/)]);
  });

  test("a big graph is grouped by app, with its failures in sight, and a wide fan is folded", async () => {
    const cell = await lab.runCell(at.big);
    const square = cell.locator('.tf-Group[data-name="square"]');
    await expect.poll(() => square.textContent()).toMatch(/3,000 \/ 3,0003 failed, 2,997 ran/);
    await expect.poll(() => cell.locator('.tf-Task[data-state="failed"]').count()).toBe(3);
    await screenshot(cell, "grouped");
    await square.click();
    // With the slowest, if one was slow.
    await expect.poll(() => cell.locator(".tf-Task").count()).toBeOneOf([27, 28]);
    await screenshot(cell, "expanded");
    const fan = await lab.runCell(at.fan);
    await expect.poll(stateOf(task(fan, "total"))).toBe("done");
    const stack = fan.locator(".tf-Group");
    await stack.click();
    const placeOf = async (node, origin = fan) => {
      const [inner, outer] = [await node.boundingBox(), await origin.boundingBox()];
      return [Math.round(inner.x - outer.x), Math.round(inner.y - outer.y)];
    };
    await expect.poll(() => task(fan, "add").count()).toBe(60);
    const chosen = task(fan, "add").nth(7);
    const before = await placeOf(chosen.locator(".tf-Name"));
    await chosen.click();
    expect(await fan.locator(".tf-Details").innerText()).toMatch(/Arguments\s+7, 100/);
    expect(await placeOf(chosen.locator(".tf-Name"))).toEqual(before);
    expect((await placeOf(fan.locator(".tf-Details"), stack))[1], "beside the graph").toBeLessThan(10);
    await screenshot(fan, "fan");
    await press(fan, "Unfold");
    await expect.poll(() => fan.locator(".tf-Frame .tf-Task").count()).toBe(61);
    await screenshot(fan, "unfolded");
  });

  test("names, labels, values and messages stay text", async () => {
    const cell = await lab.runCell(at.nasty, { wait: false });
    await cell.locator('.tf-Task[data-state="failed"]').click();
    const tools = cell.locator(".tf-Run > .tf-Header button:visible");
    expect([await tools.allTextContents(), await cell.locator(".tf-LegendItem").count()]).toEqual([
      ["SVG", "DOT", "Log"],
      0,
    ]);
    await press(cell, "Log");
    await expect.poll(() => cell.locator(".tf-Title").last().textContent()).toBe(`Error: ${NASTY}`);
    expect([
      await cell.locator(".tf-Task").getAttribute("data-name"),
      await cell.locator(".jp-OutputArea :is(img, script)").count(),
    ]).toEqual([NASTY, 0]);
    await lab.page.waitForTimeout(400);
  });

  test("progress bars, a workflow that has not run and a timeline are shown", async () => {
    const bars = await lab.runCell(at.bars);
    await expect.poll(() => bars.getByRole("progressbar").getAttribute("aria-valuenow")).toBe("3");
    await screenshot(bars, "bars");
    const pictures = await lab.runCell(at.pictures);
    await expect.poll(() => pictures.locator('.tf-Task[data-state="deferred"]').count()).toBe(3);
    expect(await pictures.locator(".tf-mod-main").innerText()).toBe(
      "3 tasks: 1 will be reused, 1 will run, 1 may run, under 1 s",
    );
    await pictures.locator('.tf-Task[data-status="willRun"]').click();
    expect(await pictures.locator(".tf-Details").innerText()).toMatch(
      /will run[^]*Arguments\s+3, 6\s+Timing\s+about [^]*Why\s+new arguments/,
    );
    await pictures.locator(".jp-RenderedSVG img").waitFor();
    await screenshot(pictures, "pictures");
  });

  test("the dark theme and the settings apply", async () => {
    const fill = () =>
      task(lab.cell(at.live), "train")
        .locator(".tf-Box")
        .evaluate((node) => getComputedStyle(node).fill);
    await lab.cell(at.live).scrollIntoViewIfNeeded();
    const light = await fill();
    await lab.command("apputils:change-theme", { theme: "JupyterLab Dark" });
    await expect.poll(fill).not.toBe(light);
    await lab.page.locator("#jupyterlab-splash").waitFor({ state: "detached" });
    await lab.cell(at.live).evaluate((node) => node.scrollIntoView());
    await screenshot(lab.page, "dark");
    await lab.command("apputils:activate-command-palette");
    await lab.page.keyboard.type("Colour Task Graphs");
    await lab.page.locator(".lm-CommandPalette-item", { hasText: "Colour Task Graphs by App" }).click();
    await expect.poll(() => lab.cell(at.live).locator(".tf-Run").getAttribute("data-color-by")).toBe("app");
    await lab.command("docmanager:save");
    await lab.visit();
    await expect
      .poll(() => lab.page.evaluate(() => window.jupyterapp.commands.isToggled("tslab-flow:toggle-color")))
      .toBe(true);
    await lab.command("tslab-flow:toggle-color");
  });

  test("after a reload the panel finds the kernel, lists past runs, clears the cache and follows the notebook", async () => {
    const panel = lab.page.locator(".tf-Panel");
    await lab.command("tslab-flow:show-panel");
    await panel.getByRole("button", { name: /^Cell \[3\] / }).click();
    await expect.poll(stateOf(task(lab.page.locator(".tf-mod-alone"), "train"))).toBe("done");
    await lab.command("application:close");
    await press(panel, "Clear");
    await press(lab.page.locator(".jp-Dialog"), "Clear");
    await expect.poll(() => panel.innerText()).toContain("0 results");
    await lab.create("plain.ipynb", ["1 + 1"]);
    await lab.runCell(0);
    await expect.poll(() => panel.innerText()).toMatch(/^plain.ipynb\s[^]*0 results/);
    expect(await lab.outputs()).toEqual([[expect.objectContaining({ text: "2\n" })]]);
  });

  test.skipIf(lacks("redis-server"))(
    "the panel shows a cluster's blocks, and why one is pending",
    async () => {
      await lab.create("blocks.ipynb", [
        `${IMPORT_ALL} ${GATE}
import { cluster, providers } from "tslab-flow";
const busy: any = { name: "busy", submit: async () => "4711", cancel: async () => {},
  status: async () => ({ 4711: { state: "pending", reason: "Nodes required for the job are down, drained or reserved" } }) };
configure({ executors: { here: cluster({ provider: providers.local(), workersPerNode: 2 }), crowded: cluster({ provider: busy }) } });`,
        `const stuck = app(() => gate("never")); stuck(); stuck.with({ executor: "crowded" })();`,
      ]);
      await lab.command("notebook:run-all-cells");
      await expect
        .poll(() => lab.page.locator(".tf-Panel").innerText())
        .toMatch(
          /here\s+cluster\s+1 of \d busy\s+block \S+\s+running[^]*crowded[^]*block 4711\s+pending\s+Nodes required/,
        );
      await screenshot(lab.page, "blocks");
      await lab.command("tslab-flow:cancel-all");
      await expect.poll(() => lab.page.locator(".tf-Panel").innerText()).toMatch(/cancelled\s+2/);
    },
  );

  test.each(["trusted", "untrusted"])(
    "a saved notebook, %s, reopens with no kernel and nothing running",
    async (trust) => {
      if (trust === "trusted") {
        await lab.create("saved.ipynb", [
          CELLS.setUp,
          `const stuck = app(() => gate("never")); add(stuck() as any, earlier); app(() => { throw new Error("kept"); })();`,
        ]);
        await lab.command("notebook:run-all-cells");
        await expect.poll(stateOf(task(lab.cell(1), "stuck"))).toBe("running");
        await lab.cell(1).locator(".tf-Traceback").waitFor();
        await lab.command("docmanager:save");
        await lab.page.evaluate(() => window.jupyterapp.shell.currentWidget.sessionContext.shutdown());
        await expect.poll(stateOf(task(lab.cell(1), "stuck"))).toBe("unfinished");
        await lab.command("docmanager:save");
        await lab.command("application:close");
      }
      const notebook = JSON.parse(fs.readFileSync(inFolder("saved.ipynb"), "utf8"));
      // Any change from outside makes a notebook untrusted.
      const run = (change) => ({
        output_type: "display_data",
        metadata: {},
        data: {
          "text/plain": "plain form",
          [RUN_MIME]: { ...notebook.cells[0].outputs[0].data[RUN_MIME], ...change },
        },
      });
      notebook.cells.push({
        ...notebook.cells[0],
        id: "edited",
        outputs: [run({ version: 99 }), run({ savedMs: "<img src=x onerror=alert(4)>" })],
      });
      fs.writeFileSync(inFolder("edited.ipynb"), JSON.stringify(notebook));
      await lab.command("docmanager:open", {
        path: trust === "trusted" ? "saved.ipynb" : "edited.ipynb",
        kernelPreference: { shouldStart: false },
      });

      const cell = lab.cell(1);
      await task(cell, "stuck").click();
      expect(
        await lab.page.evaluate(() => window.jupyterapp.shell.currentWidget.model.cells.get(1).trusted),
      ).toBe(trust === "trusted");
      expect(
        await cell.locator(".tf-Task").evaluateAll((nodes) => nodes.map((node) => node.dataset.state)),
      ).toEqual(["unfinished", "unfinished", "failed"]);
      expect([
        await cell.getByRole("button", { name: "Cancel" }).isDisabled(),
        await cell.locator(".tf-Traceback").innerText(),
      ]).toEqual([true, expect.stringContaining("kept")]);
      if (trust === "trusted") await screenshot(cell, "reopened");
      else
        expect(await lab.cell(2).innerText()).toMatch(
          /has format 99[^]*plain form[^]*is damaged \(at savedMs\)/,
        );
    },
  );

  test("nbconvert, with no extension, shows the final graph and the traceback", async () => {
    await lab.create("export.ipynb", [
      CELLS.setUp,
      `await add(app(function broken(): number { throw new Error("exported"); })(), 1)`,
    ]);
    await lab.begin("notebook:run-all-cells");
    await expect
      .poll(async () => (await lab.outputs())[1].some(({ data }) => data?.["image/svg+xml"]))
      .toBe(true);
    await lab.command("docmanager:save");
    expect(
      (await run("jupyter", ["nbconvert", "--to", "html", "export.ipynb"], { cwd: lab.folder })).code,
    ).toBe(0);
    const page = await (await openBrowser()).newPage({ offline: true });
    await page.goto(`file://${inFolder("export.html")}`);
    expect(await page.locator(".tf-Traceback").innerText()).toMatch(
      /Error: exported\s+at broken \(Cell 2:1:/,
    );
    const fontOf = (element) => getComputedStyle(element).fontFamily;
    for (const part of [".tf-Traceback", ".tf-Traceback b"])
      expect(await page.locator(part).first().evaluate(fontOf)).toContain("monospace");
    const source = await page.locator(".jp-RenderedSVG img").last().getAttribute("src");
    expect(Buffer.from(source.split(",")[1], "base64").toString()).toMatch(
      /data-state="failed"[^]*data-state="skipped"/,
    );
    await screenshot(page, "nbconvert");
  });

  test("graphs of any shape and size can be read, in a narrow window and as plain SVG too", async () => {
    const outputs = await lab.outputs();
    await checkGallery(lab, outputs[at.setUp][0].data[RUN_MIME].session);
  });
});
