import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Sqlite } from "../../dist/support/sqlite/sqlite.js";
import { linesOf, project } from "../helpers/folders";
import { startScript } from "../helpers/processes";
import { sized } from "../helpers/thorough";

const KILLS = sized(6, 20);

// A line of the log says that a result arrived 100 ms ago. It comes after all timers that are due, and so after the one that writes it.
const SCRIPT = `import fs from "fs"; import { app, events } from "tslab-flow";
  const square = app((n) => new Promise((resolve) => setTimeout(resolve, ${sized(5, 10)}, n * n)), { cache: true });
  const futures = Array.from({ length: 2000 }, (_, n) => square(n));
  events.subscribe(({ id, origin }) => origin === "ran" && setTimeout(setImmediate, 100, () => fs.appendFileSync(process.env.LOG, (id - futures[0].id) + "\\n")));
  console.log((await Promise.all(futures)).reduce((a, b) => a + b));`;

test(`a run that is killed ${KILLS} times ends with the right answer, and repeats only the work of its last moments`, async () => {
  const folder = project();
  const logOf = (round) => path.join(folder, `log${round}`);
  const arrivals = (round) => linesOf(logOf(round));
  for (const [round, delay] of fc.sample(fc.nat(180), KILLS).entries()) {
    const { child, ended } = startScript(SCRIPT, { folder, env: { LOG: logOf(round) } });
    await expect.poll(() => arrivals(round).length, { interval: 5 }).toBeGreaterThan(0);
    await sleep(delay);
    child.kill("SIGKILL");
    expect((await ended).signal).toBe("SIGKILL");
  }
  expect(await startScript(SCRIPT, { folder, env: { LOG: logOf(KILLS) } }).ended).toMatchObject({
    stdout: "2664667000\n",
    stderr: "",
  });

  const all = Array.from({ length: KILLS + 1 }, (_, round) => arrivals(round)).flat();
  expect(all.length - new Set(all).size, "results that were computed twice").toBe(0);
  const database = new Sqlite(path.join(folder, ".tslab-flow/cache/store.db"), { version: 2 });
  expect([database.get("PRAGMA integrity_check"), database.get("SELECT COUNT(*) FROM entries")]).toEqual([
    ["ok"],
    [2000],
  ]);
});
