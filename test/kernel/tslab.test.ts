import { beforeAll, describe, expect, test } from "vitest";
import { Kernel } from "../support/kernel";

describe("with the library loaded", () => {
  let kernel;
  beforeAll(async () => {
    kernel = await Kernel.start();
    await kernel.run("const k = 5; let m = 1;", 'import "tslab-flow";');
  });

  test("a burst of output arrives whole", async () => {
    const { stdout } = await kernel.run("for (let i = 0; i < 20000; i++) console.log(i)");
    expect(stdout).toBe(Array.from({ length: 20_000 }, (_, i) => `${i}\n`).join(""));
  });

  test("a shorthand property may name a variable of an earlier cell", async () => {
    await kernel.run("const o = { k }; ({ m } = { m: 7 }); const own = (k: number) => ({ k });");
    expect(await kernel.value("[o, m, own(1)]")).toEqual([{ k: 5 }, 7, { k: 1 }]);
  });

  test("a cell may start with for await, or await in parentheses", async () => {
    expect((await kernel.run("for await (const x of [1, 2]) console.log(x);")).stdout).toBe("1\n2\n");
    expect((await kernel.run("await (Promise.resolve(3))")).stdout).toBe("3\n");
  });

  test("the extension's messages cause no warning", async () => {
    const before = kernel.messages.length;
    kernel.client.send("comm_open", { comm_id: "tslab-flow-1", target_name: "tslab-flow", data: {} });
    kernel.client.send("comm_msg", { comm_id: "tslab-flow-1", data: { id: 1, method: "cancel", task: 99 } });
    kernel.client.send("comm_close", { comm_id: "tslab-flow-1", data: {} });
    await kernel.run("");
    const messages = kernel.messages.slice(before);
    expect(messages.filter(({ type }) => type === "stream")).toEqual([]);
    expect(messages.map(({ content }) => content.data?.error).filter(Boolean)).toEqual([
      expect.stringContaining("no longer has"),
    ]);
  });
});

test("cells that use none of the library, and do not fail, behave as before", async () => {
  const cells = ["const a = [1, 2]; a", 'console.error("e"); null', 'require("tslab").display.text("t")'];
  const observe = async (first) => {
    const kernel = await Kernel.start();
    await kernel.run(first);
    const seen = [];
    for (const code of cells) {
      const { reply, outputs } = await kernel.attempt(code);
      seen.push([reply, outputs]);
    }
    return seen;
  };
  const [extended, stock] = await Promise.all([observe('import "tslab-flow";'), observe("")]);
  expect(extended).toEqual(stock);
});

test("the library may be loaded after a cell has awaited", async () => {
  const kernel = await Kernel.start();
  const cell = await kernel.run(
    'await new Promise((r) => setTimeout(r, 10)); const flow = await import("tslab-flow"); await flow.app(() => 42)()',
  );
  expect([cell.stdout, cell.stderr, cell.view.tasks.length]).toEqual(["42\n", "", 1]);
});

test("without one of tslab's hooks there is one warning, and apps work", async () => {
  const kernel = await Kernel.start();
  await kernel.run(`const jupyter = Object.keys(require.cache).find((name) => name.endsWith("tslab/dist/jupyter.js"));
    delete require.cache[jupyter].exports.JupyterHandlerImpl;`);
  const first = await kernel.run('import { app } from "tslab-flow"; const k = 6;');
  expect(first.stderr).toMatch(
    /^tslab-flow warning: this tslab is not built as expected \(JupyterHandlerImpl.*\n$/,
  );
  const second = await kernel.run("await app((x: number) => x * k)(7)");
  expect([second.stdout, second.stderr]).toEqual(["42\n", ""]);
  const third = await kernel.run('app(() => { throw new Error("still told"); })();');
  await expect.poll(() => third.stderr).toContain("still told");
});
