import { expect, test } from "vitest";
import { project } from "../support/folders";
import { runScript } from "../support/processes";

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
  exports.Size = class Size { width = 2048; };
  exports.Batch = class Batch { count = 3; close() {} };`;

const ADDON = `const binding = () => require("./port.node");
  exports.Port = class Port { speed = 9600; handle = 3; close() { binding().close(this.handle); } };`;

test("an instance that may hold an address or a handle is warned of, alone or in a long list", async () => {
  const { stdout, stderr } = await runScript(
    `import { app } from "tslab-flow"; import cells from "cells"; import addon from "addon";
    const [one, many, kept, opened, harmless] = ["one", "many", "kept", "opened", "harmless"].map((name) => app((value) => value.length, { name }));
    await one([new cells.Cell(7)]);
    await many(Array.from({ length: 20_000 }, () => new cells.Cell(7)));
    await kept([new cells.Kept()]);
    await opened([new addon.Port()]);
    console.log(await harmless([new cells.Size(), new cells.Batch()]));`,
    { folder: project({ "node_modules/cells/index.js": CELLS, "node_modules/addon/index.js": ADDON }) },
  );
  const warned = [...stderr.matchAll(/call of "(\w+)".* whose `(\w+)` may be an address/g)];
  expect([stdout, warned.map((match) => match.slice(1))]).toEqual([
    "2\n",
    [
      ["one", "at"],
      ["many", "at"],
      ["kept", "start"],
      ["opened", "handle"],
    ],
  ]);
});
