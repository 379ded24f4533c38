// The rows of the table for default settings: what packages' values cost, and the default executor.
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { kernelCommand } from "../../dist/cli/setup/install.js";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";
import { root } from "../../scripts/common.mjs";
import { plainCommand } from "../helpers/plain-kernel.mjs";
import { timed } from "./measuring.mjs";
import { medians, row, show, within } from "./table.mjs";

/** In a new kernel, after an app of its own has run. Gives the time of the last cell. It must say `note`. */
async function lastCell(folder, cells, note = /(?:)/) {
  const first = `import { app } from "tslab-flow"; await app(() => 0)();`;
  const { times, said } = await timesOf(kernelCommand("tslab"), folder, [first, ...cells]);
  if (!note.test(said.at(-1))) throw new Error(`The last cell said: ${said.at(-1)}`);
  return times.at(-1);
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

/** Each takes next to no time, and has a value or a function of a package. */
const CHEAP = [
  `const order = z.object({ id: z.number(), tags: z.string().array() }).parse({ id: 1, tags: ["a"] });`,
  `const Order = z.object({ id: z.number(), day: z.string() });`,
  `const rows = _.range(2000).map((id) => ({ id, day: dayjs("2024-01-01").add(id % 90, "day").format("YYYY-MM-DD") }));`,
  `const byDay = _.groupBy(rows, "day"); console.log(Object.keys(byDay).length);`,
  `const table = aq.from(rows);`,
  `const counts = table.groupby("day").count().objects(); console.log(counts[0]);`,
  `const first = dayjs(rows[0].day);`,
  `function shown(text: string) { display.html(text); }`,
  `shown("<b>" + first.year() + "</b>");`,
  `console.log(Order.parse(rows[7]), order, _.sumBy(rows, "id"));`,
];
const PACKAGES = ["zod", "nodejs-polars", "lodash", "dayjs", "arquero", "tslab", "@types/node"];
const IMPORTS = `import { z } from "zod"; import { display } from "tslab";
  const _ = require("lodash"), dayjs = require("dayjs"), aq = require("arquero");`;

/** The time of each cell in a new kernel, with a pause before it, and what each said. */
async function timesOf(command, folder, cells, pause = 0) {
  const kernel = await KernelClient.start(command, folder);
  const times = [];
  const said = [];
  kernel.messages.subscribe(
    ({ content }) =>
      (said[Math.max(0, said.length - 1)] += content.data?.["text/plain"] ?? content.text ?? ""),
  );
  for (const [at, cell] of cells.entries()) {
    await sleep(pause);
    said[at] = "";
    const { ms, answer } = await timed(() => kernel.execute(cell, `cell-${at}`).done);
    if (answer.status !== "ok") throw new Error(`This cell failed: ${cell}\n${said[at]}`);
    times.push(ms);
  }
  await kernel.shutdown();
  return { times, said };
}

function linkPackages(folder) {
  for (const name of PACKAGES) {
    const link = path.join(folder, "node_modules", name);
    fs.mkdirSync(path.dirname(link), { recursive: true });
    if (!fs.existsSync(link)) fs.symlinkSync(path.join(root, "node_modules", name), link);
  }
}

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
    linkPackages(folder);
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

  async notebook() {
    linkPackages(folder);
    const whole = (command, mark, note) => async () => {
      if (note === "now stored")
        fs.rmSync(path.join(folder, ".tslab-flow"), { recursive: true, force: true });
      const { times, said } = await timesOf(command, folder, [IMPORTS, ...CHEAP.map((cell) => mark + cell)]);
      const odd = said.slice(1).find((text) => !text.includes(note));
      if (odd !== undefined) throw new Error(`A cell said: ${odd}`);
      if (process.env.CELLS) console.error(note, times.map(Math.round).join(" "));
      return times.reduce((a, b) => a + b);
    };
    const [stock, stored, restored] = await medians(
      whole(plainCommand(), "", ""),
      ...["now stored", "Restored"].map((note) => whole(kernelCommand("tslab"), "// @cache\n", note)),
    );
    within("ten cheap cached cells that use packages, stored", stored, "stock tslab", stock, "ms", 1.5);
    within("the same, restored", restored, "stock tslab", stock, "ms", 1.2);
  },

  async first() {
    const cells = [
      `import { app } from "tslab-flow";`,
      ...[1, 2].map((n) => `await app((x: number) => x + ${n})(1)`),
    ];
    for (const [when, pause] of [
      ["in a Run All", 0],
      ["with a second between cells", 1000],
    ]) {
      let times;
      const [first, second] = await medians(
        async () => (({ times } = await timesOf(kernelCommand("tslab"), folder, cells, pause)), times[1]),
        () => times[2],
      );
      within(`the first task of a new kernel, ${when}`, first, "the second", second, "ms", 1.5);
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
