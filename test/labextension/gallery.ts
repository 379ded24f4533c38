import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { drawView } from "../../dist/monitoring/graphviz.js";
import { RUN_MIME } from "../helpers/kernel";
import { screenshot } from "../helpers/lab";
import { SHAPES, viewOf } from "../views/shapes";

/** `GALLERY=1` also saves a picture of each, in both themes. */
const SAVES_PICTURES = Boolean(process.env.GALLERY);

const CASES = Object.keys(SHAPES).flatMap((shape) =>
  [[10], [100], [100, 0.5], [1000, 0.5], [100_000]].map(([size, share]) => ({ shape, size, share })),
);

/** Runs in the page. What is wrong with each picture, as the browser has drawn it. */
function faultsOf(pictures) {
  const boxOf = (element) => element.getBoundingClientRect();
  const overlap = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
  return pictures.flatMap((picture, position) => {
    const faults = [];
    const frame = boxOf(picture);
    const nodes = [...picture.querySelectorAll(".tf-Task, .tf-Group, .tf-File")];
    const labels = [...picture.querySelectorAll("text")].filter((label) => label.textContent);
    if (nodes.length === 0) faults.push("no nodes");
    for (const label of labels) {
      const size = parseFloat(getComputedStyle(label).fontSize) * label.getScreenCTM().a;
      if (size < 10) faults.push(`${label.textContent} is ${size} px`);
      const holder = label.parentElement.querySelector(":scope > :is(.tf-Box, .tf-Sheet)") ?? picture;
      if (boxOf(label).right > boxOf(holder).right + 3) faults.push(`${label.textContent} sticks out`);
    }
    for (const node of nodes)
      if (boxOf(node).left < frame.left - 1 || boxOf(node).right > frame.right + 1)
        faults.push(`${node.textContent} is out of sight`);
    for (const { scrollWidth, clientWidth, scrollHeight, clientHeight } of picture.querySelectorAll(
      ".tf-Frame",
    ))
      if (scrollWidth > clientWidth) faults.push("it scrolls sideways");
      else if (scrollHeight > clientHeight && nodes.length < 20) faults.push("it scrolls");
    for (const parts of [nodes, labels]) {
      // What is scrolled out of its frame covers nothing.
      const boxes = parts.map((part) => [boxOf(part), part.closest(".tf-Frame, .tf-ListTasks")]);
      boxes.forEach(([box, scroller], at) => {
        const other = boxes.findIndex(
          (each, index) => index < at && each[1] === scroller && overlap(box, each[0]),
        );
        if (other >= 0) faults.push(`${parts[at].textContent} covers ${parts[other].textContent}`);
      });
    }
    return faults.map((fault) => [position, fault]);
  });
}

async function faultsIn(pictures) {
  const faults = await pictures.evaluateAll(faultsOf);
  const troubled = await pictures.evaluateAll((all) =>
    all.map((picture) =>
      ["failed", "running"].every((state) => picture.querySelector(`.tf-Task[data-state="${state}"]`)),
    ),
  );
  CASES.forEach(
    ({ share }, position) =>
      share && !troubled[position] && faults.push([position, "a failure or a running task is hidden"]),
  );
  return faults.map(([position, fault]) => `${Object.values(CASES[position]).join(" ")}: ${fault}`);
}

async function save(pictures, prefix) {
  if (!SAVES_PICTURES) return;
  for (const [at, { shape, size, share }] of CASES.entries())
    await screenshot(pictures.nth(at), `gallery/${prefix}-${shape}-${size}${share ? "-running" : ""}`);
}

/** Draws every shape at every size, from a saved notebook and as plain SVG. `session` is that of a kernel that runs. */
export async function checkGallery(lab, session) {
  if (SAVES_PICTURES) await lab.setTheme("Light");
  const views = CASES.map(({ shape, size, share }) => ({ ...viewOf(shape, size, share), session }));
  const outputs = views.map((view) => ({
    output_type: "display_data",
    metadata: {},
    data: { [RUN_MIME]: view },
  }));
  const cells = [
    { cell_type: "code", id: "gallery", metadata: {}, source: "", execution_count: null, outputs },
  ];
  fs.writeFileSync(
    path.join(lab.folder, "gallery.ipynb"),
    JSON.stringify({ cells, metadata: {}, nbformat: 4, nbformat_minor: 5 }),
  );
  await lab.command("docmanager:open", {
    path: "gallery.ipynb",
    kernelPreference: { shouldStart: false, canStart: false },
  });

  await lab.page.evaluate(({ shell } = window.jupyterapp) => (shell.collapseLeft(), shell.collapseRight()));
  const pictures = lab.notebook.locator(".tf-Run");
  const usual = lab.page.viewportSize();
  await expect.poll(() => pictures.count()).toBe(CASES.length);
  for (const width of [usual.width, 700]) {
    await lab.page.setViewportSize({ ...usual, width });
    const isDrawnForItsRoom = (all) =>
      all.every(
        (picture) =>
          Number(picture.dataset.room) === picture.querySelector(".tf-Body").clientWidth &&
          picture.clientWidth < innerWidth,
      );
    await expect.poll(() => pictures.evaluateAll(isDrawnForItsRoom), { interval: 200 }).toBe(true);
    expect(await faultsIn(pictures), `at ${width} px`).toEqual([]);
    await save(pictures, `light-${width}`);
    if (!SAVES_PICTURES) continue;
    for (const theme of ["Dark", "Light"]) {
      await lab.command("apputils:change-theme", { theme: `JupyterLab ${theme}` });
      await lab.page.waitForTimeout(2500);
      if (theme === "Dark") await save(pictures, `dark-${width}`);
    }
  }
  await lab.page.setViewportSize(usual);
  // Closing it would ask whether to save it.
  await lab.page.evaluate(() => window.jupyterapp.shell.currentWidget.dispose());

  const page = await lab.page.context().browser().newPage();
  let plain =
    "<style>body { width: 640px } body > svg { display: block; max-width: 100%; height: auto }</style>";
  for (const view of views) plain += await drawView(view);
  await page.setContent(plain);
  expect(await faultsIn(page.locator("body > svg")), "as plain SVG").toEqual([]);
  await save(page.locator("body > svg"), "plain");
  await page.close();
}
