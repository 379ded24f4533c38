import fs from "node:fs";
import { app, waitAll } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EXECUTORS, gate, open, useFlow } from "../../helpers/flow";
import { linesOf } from "../../helpers/folders";

describe.each(["threads", "processes"])("one worker of %s", (kind) => {
  const context = useFlow(() => EXECUTORS[kind](1));
  /** Too slow to be batched. */
  const step = app(async (log, name) => {
    fs.appendFileSync(log, `${name}\n`);
    await new Promise((resolve) => setTimeout(resolve, 15));
    return new Uint8Array(500_000);
  });

  async function orderOf(call) {
    app(gate)(context.at("door"));
    call((name, input, priority) => step.with({ priority })(context.at("log"), name, input));
    open(context.at("door"));
    await waitAll();
    return linesOf(context.at("log")).join(" ");
  }

  test("uses a result before it makes the next", async () => {
    const order = await orderOf((call) =>
      ["a", "b", "c"]
        .map((name) => [name, call(name)])
        .map(([name, made]) => call(`${name}3`, call(`${name}2`, made))),
    );
    expect(order).toBe("a a2 a3 b b2 b3 c c2 c3");
  });

  test("takes the higher priority first, and equals in the order of their calls", async () => {
    const order = await orderOf((call) =>
      [0, 5, -1, 5, 0].forEach((priority, i) => call(`${i}`, undefined, priority)),
    );
    expect(order).toBe("1 3 0 4 2");
  });

  test("puts priority before depth", async () => {
    expect(await orderOf((call) => (call("a2", call("a", undefined, 1)), call("b", undefined, 1)))).toBe(
      "a b a2",
    );
  });
});
