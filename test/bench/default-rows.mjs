// The rows of the table for default settings: what packages' values cost, and the default executor.
import fs from "node:fs";
import path from "node:path";
import { kernelCommand } from "../../dist/cli/setup/install.js";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";
import { root } from "../../scripts/common.mjs";
import { ms } from "./measuring.mjs";
import { medians, row, show, within } from "./table.mjs";

/** In a new kernel, after an app of its own has run. Gives the time of the last cell, which must say `note`. */
async function lastCell(folder, cells, note = /(?:)/) {
  const kernel = await KernelClient.start(kernelCommand("tslab"), folder);
  let [time, said] = [0, ""];
  kernel.messages.subscribe(({ content }) => (said += content.data?.["text/plain"] ?? content.text ?? ""));
  for (const cell of [`import { app } from "tslab-flow"; await app(() => 0)();`, ...cells]) {
    said = "";
    time = await ms(async () => {
      if ((await kernel.execute(cell).done).status !== "ok")
        throw new Error(`This cell failed: ${cell}\n${said}`);
    });
  }
  await kernel.shutdown();
  if (!note.test(said)) throw new Error(`The last cell said: ${said}`);
  return time;
}

const over = (work, ours, peer, theirs, most) =>
  row(
    work,
    show(ours, "ms"),
    `${peer} ${show(theirs, "ms")}`,
    `${ours < theirs ? "" : "+"}${show(ours - theirs, "ms")}`,
    `under +${most} ms`,
    ours - theirs < most,
  );

const ZOD = `import { z } from "zod"; const Order = z.object({ n: z.number(), tags: z.string().array() });`;

const STORED = {
  "storing a cell that uses `display`": [
    `import { display } from "tslab";`,
    "function shown(text: string) { display.html(text); }",
  ],
  "storing a cell that holds a polars frame of 400,000 rows": [
    `import pl from "nodejs-polars"; pl.DataFrame({ a: [1] });`,
    `const frame = pl.DataFrame({ id: pl.Series(Float64Array.from({ length: 400_000 }, (_, i) => i)) }).withColumn(pl.col("id").mul(2).alias("twice"));`,
  ],
};

const SMALL = `const { app, configure, threads } = require("tslab-flow");
  if (process.argv[1]) configure({ executors: { threads: threads() } });
  const step = app((x) => x + 1), times = [];
  const time = async (work) => { const from = performance.now(); await work(); times.push(performance.now() - from); };
  (async () => {
    await step(0);
    times.push(performance.now());
    const calls = (length) => Promise.all(Array.from({ length }, (_, x) => step(x)));
    await calls(5000);
    await time(() => calls(50_000));
    await time(async () => { for (let x = 0; x < 20_000; x++) await step(x); });
    console.log(JSON.stringify(times));
  })();`;

export const defaultRows = (folder, output) => ({
  async packages() {
    for (const name of ["zod", "nodejs-polars"])
      fs.symlinkSync(path.join(root, "node_modules", name), path.join(folder, "node_modules", name));
    const afresh = (measure) => () => (
      fs.rmSync(path.join(folder, ".tslab-flow"), { recursive: true, force: true }),
      measure()
    );
    const call = (body, note) => () =>
      lastCell(
        folder,
        [ZOD, `const check = app((n: number) => ${body}, { cache: true });`, "await check(1)"],
        note,
      );
    const [first, hit, plainFirst, plainHit] = await medians(
      ...["Order.parse({ n, tags: [] })", "({ n, tags: [] })"].flatMap((body) => [
        afresh(call(body, /1 ran/)),
        call(body, /1 reused/),
      ]),
    );
    over("the first call of an app that captures a zod schema", first, "capturing nothing", plainFirst, 300);
    over("its hit, after a restart", hit, "capturing nothing", plainHit, 300);
    for (const [work, [imports, cell]] of Object.entries(STORED)) {
      const [stored, plain] = await medians(
        afresh(() => lastCell(folder, [imports, `// @cache\n${cell}`], /now stored/)),
        () => lastCell(folder, [imports, cell]),
      );
      over(work, stored, "uncached", plain, 200);
    }
  },

  /** BASELINE is a project that has another version installed, to compare with in place of `threads()`. */
  async defaults() {
    const { BASELINE } = process.env;
    const last = [];
    const sides = [
      ["-e", SMALL],
      BASELINE
        ? [
            "-e",
            `process.chdir(${JSON.stringify(BASELINE)}); module.paths.unshift(process.cwd() + "/node_modules"); ${SMALL}`,
          ]
        : ["-e", SMALL, "threads"],
    ];
    const works = [
      "from starting a script to its first task's result",
      "50,000 small tasks, with default settings",
      "20,000 of them, one after another",
    ];
    const times = await medians(
      ...sides.flatMap((args) =>
        works.map(
          (_, at) => () => (
            at === 0 && last.splice(0, 3, ...JSON.parse(output(process.execPath, args))),
            last[at]
          ),
        ),
      ),
    );
    works.forEach((work, at) =>
      within(work, times[at], BASELINE ? "the baseline" : "`threads()`", times[at + 3], "ms", 1.2),
    );
  },
});
