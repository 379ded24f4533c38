import { expect, test } from "vitest";
import { project } from "../helpers/folders";
import { runScript } from "../helpers/processes";

const CELLS = `const memory = new WebAssembly.Memory({ initial: 10 });
  let next = 1024;
  exports.Cell = class Cell {
    constructor(value) { new Float64Array(memory.buffer, (this.at = next += 8))[0] = value; }
    read() { return new Float64Array(memory.buffer, this.at)[0]; }
    free() {}
  };
  exports.Kept = class Kept {
    constructor() { this.width = 2048; this.start = next += 8; }
    read() { return new Float64Array(memory.buffer, this.start)[0]; }
  };
  exports.Batch = class Batch { count = 3; close() {} };`;

test("an instance that may hold an address is refused, alone or in a long list", async () => {
  const { stdout, stderr } = await runScript(
    `import { app } from "tslab-flow"; import cells from "cells";
    const count = (list) => app((value) => value.length)(list).catch(({ code, message }) => code + /resource.*serializer/s.test(message));
    const many = Array.from({ length: 20_000 }, () => new cells.Cell(7));
    for (const list of [[new cells.Cell(7)], many, [new cells.Kept()], [new cells.Batch()]]) console.log(String(await count(list)));`,
    { folder: project({ "node_modules/cells/index.js": CELLS }) },
  );
  expect(stdout + stderr).toBe(`${"SerializationErrortrue\n".repeat(3)}1\n`);
});
