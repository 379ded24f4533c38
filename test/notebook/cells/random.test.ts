import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { project } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";
import { makeNotebook, randomFrom, runPlainly } from "./notebooks.mjs";

const [FIRST, COUNT] = (process.env.NOTEBOOKS ?? "1 2").split(" ").map(Number);
const [CELLS, STEPS] = [10, 14];

test.each(Array.from({ length: COUNT }, (_, n) => FIRST + n))(
  "notebook %i: through edits, re-runs and restarts, each cell that is not outdated shows what a plain run would",
  async (seed) => {
    const random = randomFrom(seed);
    const cells = makeNotebook(random, CELLS);
    const folder = project();
    const story = [];
    let [kernel, input, restored] = [undefined, "", 0];
    const setInput = (text) => fs.writeFileSync(path.join(folder, "input.txt"), (input = text));
    const run = async (cell) => {
      const execution = await kernel.attempt(cell.text(), cell.id);
      story.push(
        `[${execution.reply.execution_count} ${cell.id}] ${cell.text()}\n=> ${execution.note} ${execution.stdout}`,
      );
      expect([execution.status, execution.stderr, execution.tracebackText], story.join("\n")).toEqual([
        "ok",
        "",
        "",
      ]);
      // Only the change of another cell's value keeps one of these from being stored.
      expect(execution.note.startsWith("Not stored"), story.join("\n")).toBe(
        cell.isCached && cell.first !== undefined,
      );
      restored += Number(execution.note.startsWith("Restored"));
      Object.assign(cell, { printed: execution.stdout, label: `Cell ${execution.reply.execution_count}` });
    };
    const outdated = async () => {
      const list = JSON.parse(
        (await kernel.attempt("console.log(JSON.stringify(outdated()))", "asking")).stdout,
      );
      story.push(`outdated: ${JSON.stringify(list)}`);
      return list.map(({ cell }) => cells.find(({ label }) => label === cell));
    };
    const restart = async () => {
      await kernel?.stop();
      kernel = await Kernel.start(folder);
      await kernel.run(
        'import { app, configure, outdated } from "tslab-flow"; import * as fs from "fs"; configure({ display: "none" });',
      );
      for (const cell of cells) await run(cell);
    };
    const rerun = async (cell) => {
      for (const each of [cell.first ?? [], cell].flat()) await run(each);
    };
    // Those that return true must leave nothing outdated.
    const moves = [
      (cell) => (
        (cell.edited.v = 1 + random(5)),
        rerun(cells.findLast(({ edited }) => edited === cell.edited))
      ),
      (cell) => (
        (cell.edited.v = 1 + random(5)),
        rerun(cells.findLast(({ edited }) => edited === cell.edited))
      ),
      (cell) => ((cell.comment += "// A remark.\n\n"), rerun(cell)),
      (cell) => ((cell.isCached = !cell.isCached), rerun(cell)),
      rerun,
      () => void setInput(String(random(4))),
      async () => {
        for (let left = cells.length, next; left > 0 && ([next] = await outdated()) && next; left--)
          await run(next);
        return true;
      },
    ];

    setInput("1");
    for (let step = 0; step <= STEPS; step++) {
      const isRestart = step % (STEPS / 2) === 0;
      const mustBeClean = isRestart
        ? (await restart(), true)
        : await moves[random(moves.length)](cells[random(cells.length)]);
      const [marked, plain] = [await outdated(), await runPlainly(cells, input)];
      if (mustBeClean) expect(marked, story.join("\n")).toEqual([]);
      const shown = cells.map((cell, at) => (marked.includes(cell) ? plain[at] : cell.printed));
      expect(shown, story.join("\n")).toEqual(plain);
    }
    expect(restored).toBeGreaterThan(0);
    await kernel.stop();
  },
);
