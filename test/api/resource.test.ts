import fs from "node:fs";
import net from "node:net";
import { app, configure, file, joinApp, resource, share, shutdown, TaskCancelled } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EVERYWHERE, gate, open, rejection, times, useFlow } from "../helpers/flow";
import { linesOf } from "../helpers/folders";
import { runScript } from "../helpers/processes";

const note = (log, line) => fs.appendFileSync(log, `${line}\n`);
const count = (log, word) => linesOf(log).filter((line) => line === word).length;

/** Its value cannot be copied, and tells one making from another. */
const logged = (log, name = "model") =>
  resource(async () => (note(log, `make ${name}`), { name, id: Math.random(), socket: new net.Socket() }), {
    dispose: async (value) => note(log, `dispose ${value.name}`),
  });

describe.each(Object.entries(EVERYWHERE))("a resource on %s", (kind, executor) => {
  const context = useFlow(() => executor());

  test("is made at first use, once a worker, however it is given, and disposed of at the end", async () => {
    const log = context.at("log");
    const model = logged(log);
    await app((isNeeded) => isNeeded && model)(false);
    expect(linesOf(log)).toEqual([]);
    const uses = [
      () => app((value) => value.id)(model),
      () => app(({ list: [value] }) => value.id)({ list: [model] }),
      () => app(async () => (await model).id)(),
      () => app(async (value) => value === (await model) && value.id, { concurrency: 3 })(model),
    ];
    const ids = new Set(await times(24, (i) => uses[i % 4]()));
    expect([...ids].map((id) => typeof id)).toEqual(linesOf(log).map(() => "number"));
    expect(ids.size).toBeLessThanOrEqual(kind === "inline" ? 1 : 4);
    await shutdown();
    expect(count(log, "dispose model")).toBe(ids.size);
    expect(context.warnings).toEqual([]);
  });

  test("whose making fails, fails the task, and is tried again by the next", async () => {
    const ready = context.at("ready");
    const flaky = resource(() => fs.readFileSync(ready, "utf8"));
    const read = app((text) => text);
    expect((await rejection(read(flaky))).code).toBe("ENOENT");
    fs.writeFileSync(ready, "now");
    expect(await read(flaky)).toBe("now");
  });

  test("is disposed of when it is redefined, after the tasks that need it", async () => {
    const [log, door] = [context.at("log"), context.at("door")];
    const nameOf = app((value) => value.name);
    let model = resource(() => ({ name: "old" }), { dispose: ({ name }) => note(log, name) });
    const late = nameOf(model, app(gate)(door));
    model = resource(() => ({ name: "new" }), { dispose: ({ name }) => note(log, name) });
    open(door);
    expect([await late, await nameOf(model)]).toEqual(["old", "new"]);
    await expect.poll(() => linesOf(log)).toEqual(["old"]);
  });

  test("stands in a key for what makes it, and is not made for a hit", async () => {
    const [log, weights] = [context.at("log"), context.at("weights")];
    fs.writeFileSync(weights, "2");
    let scale = 10;
    const define = (dispose) =>
      resource(() => (note(log, "make"), scale * fs.readFileSync(weights, "utf8")), { dispose });
    const predict = app((factor, x) => factor * x, { cache: true });
    const run = async (model, x) => {
      const future = predict(model, x);
      return `${await future} ${future.origin}`;
    };
    const model = define(() => 1);
    expect([
      await run(model, 1),
      await run(model, 2),
      await run(
        define(() => 2),
        2,
      ),
    ]).toEqual(["20 ran", "40 ran", "40 cache"]);
    expect(count(log, "make")).toBe(1);
    scale = 100;
    expect(await run(model, 2)).toBe("400 ran");
    fs.writeFileSync(weights, "3");
    scale = 10;
    expect(await run(define(), 2)).toBe("60 ran");
  });

  test("may be built on another, on futures and on files, and shares its classes with the task", async () => {
    class Refused extends Error {}
    fs.writeFileSync(context.at("key"), "k");
    const [key, shared] = [file(context.at("key")), share("s")];
    const connection = resource(async () => fs.readFileSync(key.path, "utf8") + (await shared));
    const client = resource(async () => ({ error: new Refused(await connection) }));
    const ask = app(async () => [(await client).error instanceof Refused, (await client).error.message]);
    for (let i = 0; i < 3; i++) expect(await ask()).toEqual([true, "ks"]);
  });
});

describe("a resource", () => {
  const context = useFlow(() => EVERYWHERE.processes());

  test("draws tasks to the worker that has it", async () => {
    const [log, door] = [context.at("log"), context.at("door")];
    const model = logged(log);
    const blocker = app(gate)(door);
    const first = await app((value) => value.id)(model);
    open(door);
    await blocker;
    for (let i = 0; i < 5; i++) expect(await app((value) => value.id)(model)).toBe(first);
  });

  test("outlives a cancelled task that soon ends, and is disposed of with one that does not", async () => {
    configure({ executors: { main: EVERYWHERE.processes({ workers: 1 }) } });
    const log = context.at("log");
    const model = logged(log);
    const wait = app(async (value, door) => (note(log, "in"), await gate(door), value.id));
    open(context.at("open"));
    const id = await wait(model, context.at("open"));
    for (const [entries, door] of [
      [2, "soon"],
      [4, "never"],
    ]) {
      const future = wait(model, context.at(door));
      await expect.poll(() => count(log, "in")).toBe(entries);
      future.cancel();
      open(context.at("soon"));
      expect(await rejection(future)).toBeInstanceOf(TaskCancelled);
      expect((await wait(model, context.at("open"))) === id).toBe(door === "soon");
    }
    await expect.poll(() => count(log, "dispose model")).toBe(1);
  });

  test("is made in the kernel for a join app and an await, and not for a label", async () => {
    const log = context.at("log");
    const model = logged(log);
    await app((value) => value.name, { label: String })(model);
    expect(count(log, "make model")).toBe(1);
    expect(await joinApp((value) => value.id)(model)).toBe((await model).id);
    expect(count(log, "make model")).toBe(2);
  });

  test("is what the error for a value that cannot be sent proposes", async () => {
    const connection = new net.Socket();
    expect((await rejection(app(() => connection.pending)())).message).toContain(
      "const connection = resource(() =>",
    );
    expect((await rejection(app((socket) => socket.pending)(connection))).message).toContain(
      "= resource(() =>",
    );
    const model = logged(context.at("log"));
    expect((await rejection(app(() => [model])())).message).toMatch(/result\[0\] is a resource/);
  });

  test.each(["threads", "processes"])("is disposed of on %s when a script ends by itself", async (kind) => {
    const { stdout, stderr } =
      await runScript(`import { app, configure, ${kind}, resource } from "tslab-flow";
      configure({ executors: { main: ${kind}() } });
      const model = resource(() => 7, { dispose: async (n) => console.log("disposed", await n) });
      await app((n) => n)(model);`);
    expect(stdout + stderr).toMatch(/^[^\n]*disposed 7\n$/);
  });
});
