// The rows of the table that are about showing a million rows.
import fs from "node:fs";
import path from "node:path";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";
import { kernelCommand } from "../../dist/cli/setup/install.js";
import { TABLE_MIME } from "../../dist/views/model/table-view.js";
import { root } from "../../scripts/common.mjs";
import { ms } from "./measuring.mjs";
import { median, ROUNDS, under, within } from "./table.mjs";

const DATA = `import pl from "nodejs-polars";
const rows = Array.from({ length: 1e6 }, (_, id) => ({ id, x: Math.random(), name: "row " + Math.random(), kind: "abc"[id % 3], isNew: id % 2 === 0 }));
const frame = pl.DataFrame(Object.fromEntries(Object.keys(rows[0]).map((key) => [key, rows.map((row: any) => row[key])])));`;

const timed = (code) => `{ const at = performance.now(); ${code}; console.log(performance.now() - at); }`;

export const tableRows = (folder) => ({
  async tables() {
    fs.symlinkSync(
      path.join(root, "node_modules/nodejs-polars"),
      path.join(folder, "node_modules/nodejs-polars"),
    );
    const kernel = await KernelClient.start(kernelCommand("tslab"), folder);
    let [shown, printed, answered] = [];
    kernel.messages.subscribe(({ type, content }) => {
      if (type === "display_data") shown = content.data;
      if (type === "stream") printed = Number(content.text);
      if (type === "comm_msg" && content.data.id) answered();
    });
    const run = (code) => kernel.execute(code).done;
    const ask = (query) =>
      new Promise((resolve) => {
        answered = resolve;
        const whole = {
          search: "",
          filters: {},
          offset: 0,
          size: 10,
          firstColumn: 0,
          columnSearch: "",
          ...query,
        };
        kernel.send("comm_msg", {
          comm_id: "tslab-flow-bench",
          data: { id: 1, method: "tablePage", table: shown[TABLE_MIME].id, ...whole },
        });
      });
    await run(DATA);
    for (const [name, kind, plainSort] of [
      ["rows", "an array", "rows.toSorted((a, b) => a.x - b.x)"],
      ["frame", "a polars frame", 'frame.sort("x")'],
    ]) {
      const times = { first: [], page: [], sort: [], plain: [] };
      for (let round = 0; round < ROUNDS; round++) {
        await run("0");
        times.first.push(await ms(() => run(name)));
        await run("0");
        times.sort.push(await ms(() => ask({ sort: { column: 1, isDescending: false } })));
        times.page.push(await ms(() => ask({ sort: { column: 1, isDescending: false }, offset: 500_000 })));
        times.plain.push(await run(timed(plainSort)).then(() => printed));
      }
      under(`the first view of a million rows, as ${kind}`, median(times.first), "ms", 200);
      under("a page of them", median(times.page), "ms", 100);
      within("sorting them", median(times.sort), "the plain sort", median(times.plain), "ms", 1.5);
      under("their saved output", JSON.stringify(shown).length / 1000, "kB", 50);
    }
    await kernel.shutdown();
  },
});
