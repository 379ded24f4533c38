// The rows of the table that are about the kernel itself, beside stock tslab and Deno's.
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { kernelCommand } from "../../dist/cli/setup/install.js";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";
import { root, run } from "../../scripts/common.mjs";
import { plainCommand } from "../helpers/plain-kernel.mjs";
import { ms, range } from "./measuring.mjs";
import { median, ROUNDS, row, show } from "./table.mjs";

function denoCommand() {
  const prefix = path.join(root, ".venv", "tools", "deno");
  const program = path.join(prefix, "node_modules", "deno", "bin.cjs");
  if (!fs.existsSync(program)) run("npm", ["install", "--prefix", prefix, "--no-save", "--silent", "deno"]);
  // The program itself, without the script that starts it.
  const builds = path.join(prefix, "node_modules", "@deno");
  const build = fs.readdirSync(builds).find((name) => !name.endsWith("musl"));
  return [path.join(builds, build, "deno"), "jupyter", "--kernel", "--conn"];
}

/** Each declares a value and a function, from those of the cell before. */
const cellAt = (n) =>
  `const value${n} = ${n ? `step${n - 1}(value${n - 1})` : 1}; const step${n} = (x: number) => x + ${n}; value${n}`;

/** Milliseconds until the first result, and for cells 11 to 30 and 291 to 310. */
async function timesIn(command, folder) {
  const startedAt = performance.now();
  const kernel = await KernelClient.start(command, folder, { ...process.env, DENO_NO_UPDATE_CHECK: "1" });
  // Stock tslab fails to send about one message in 500, and may then never answer. The medians pass over that cell.
  const execute = async (n) => {
    const reply = await Promise.race([
      kernel.execute(cellAt(n), `cell-${n}`).done,
      sleep(3000, undefined, { ref: false }),
    ]);
    if (!reply) await execute(n);
    else if (reply.status !== "ok") throw new Error(`This cell failed: ${cellAt(n)}`);
  };
  await execute(0);
  const first = performance.now() - startedAt;
  const times = [];
  for (const n of range(309)) times.push(await ms(() => execute(n + 1)));
  kernel.process.kill("SIGKILL");
  await kernel.exited;
  return [first, median(times.slice(9, 29)), median(times.slice(-20))];
}

export const kernelRows = (folder) => ({
  async kernel() {
    const commands = [kernelCommand("tslab"), plainCommand(), denoCommand()];
    const rounds = commands.map(() => []);
    for (let round = 0; round < ROUNDS; round++)
      for (const [at, command] of commands.entries()) rounds[at].push(await timesIn(command, folder));
    const works = [
      ["from starting the kernel to a first cell's result", 0.75],
      ["a small cell", 0.6],
      ["a small cell, at the 300th", 0.6],
    ];
    for (const [at, [work, most]] of works.entries()) {
      const [ours, stock, deno] = rounds.map((times) => median(times.map((each) => each[at])));
      const peers = `stock tslab ${show(stock, "ms")}, Deno ${show(deno, "ms")}`;
      row(
        work,
        show(ours, "ms"),
        peers,
        `${show(ours / stock, "")}×`,
        `${most}× or less`,
        ours / stock <= most,
      );
    }
  },
});
