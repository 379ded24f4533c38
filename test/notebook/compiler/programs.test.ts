import vm from "node:vm";
import fc from "fast-check";
import { expect, test } from "vitest";
import { kernelCommand } from "../../../dist/cli/setup/install.js";
import { project } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";
import { sized } from "../../helpers/thorough";
import { programs } from "./programs.mjs";

const SEE = "const seen = []; const see = (...values) => void seen.push(values);";
const SEEN =
  "JSON.stringify(seen.splice(0), (_, value) => (typeof value === 'object' ? value : String(value)))";

test.each([
  ["jslab", "", sized(80, 200)],
  // The programs assign to functions and use names ahead, which types refuse.
  ["tslab", "// @ts-nocheck\n", sized(20, 60)],
])(
  "in %s, a program that is cut into cells gives what it gives whole in Node",
  async (name, lead, numRuns) => {
    const kernel = await Kernel.start(project(), { command: kernelCommand(name) });
    await kernel.run(SEE);
    let count = 0;
    const holds = async (make) => {
      const { whole, cells } = make(`p${++count}_`);
      const expected = await vm.runInNewContext(`(async () => { ${SEE}\n${whole}\nreturn ${SEEN}; })()`);
      const { stdout } = await kernel.run("seen.length = 0", ...cells.map((cell) => lead + cell), SEEN);
      expect(stdout, cells.join("\n// ---\n")).toBe(`${expected}\n`);
    };
    await fc.assert(fc.asyncProperty(programs, holds), { numRuns, endOnFailure: true });
  },
);
