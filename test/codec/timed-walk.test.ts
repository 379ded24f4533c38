import { expect, test } from "vitest";
import { project } from "../helpers/folders";
import { runScript } from "../helpers/processes";

test("the time to look a result up in a package is not taken from the task's timeout", async () => {
  const folder = project({
    "node_modules/vast/package.json": '{ "name": "vast", "version": "1.0.0" }',
    // A walk reads the getters of a module's exports.
    "node_modules/vast/index.js": `let isUsed = false;
      exports.make = () => ((isUsed = true), { made: true });
      Object.defineProperty(exports, "rest", { enumerable: true, get() {
        if (isUsed) (isUsed = false), console.log("walked"), Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4500);
      } });`,
  });
  const source = `import { app } from "tslab-flow"; import vast from "vast";
    console.log(await app(() => vast.make(), { timeout: 4000 })());`;
  expect((await runScript(source, { folder })).stdout).toMatch(/walked\n\{ made: true \}\n$/);
});
