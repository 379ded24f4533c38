import { app, configure, events, inline, shutdown, tasks, threads } from "tslab-flow";
import { expect, test } from "vitest";
import { launch } from "../../dist/engine/attempts/launch.js";
import { submit } from "../../dist/engine/calls/submit.js";
import { unpackValue } from "../../dist/codec/result.js";
import { Engine } from "../../dist/engine/engine.js";
import { useFlow } from "../helpers/flow";

const context = useFlow();
const specOf = (fn, options = {}) => ({ kind: "function", fn, name: "own", options });

function engineWith(name, executor) {
  const engine = new Engine(launch);
  engine.configure({ dir: context.at(name), executors: { executor } });
  return engine;
}

test("engines share no settings, tasks, events or stored results", async () => {
  const engines = [engineWith("one", threads({ workers: 1 })), engineWith("other", inline())];
  const heard = [];
  engines[1].events.stateChanged.subscribe((task) => heard.push(task));
  const double = specOf((x) => 2 * x, { cache: true });
  const origins = [];
  for (const engine of [engines[0], engines[1], engines[0]]) {
    const task = submit(engine, double, [21]);
    await engine.waitAll();
    origins.push([task.info.origin, task.info.worker, unpackValue(task.outcome.result)]);
  }
  expect(origins).toEqual([
    ["ran", "executor/0", 42],
    ["ran", "executor", 42],
    ["cache", undefined, 42],
  ]);
  expect([new Set(heard).size, engines[0].tasks.known().length, tasks()]).toEqual([1, 2, []]);
  await Promise.all(engines.map((engine) => engine.close()));
});

test("closing an engine ends its own tasks and no others", async () => {
  const engine = engineWith("own", threads({ workers: 1 }));
  const [own, other] = [
    submit(
      engine,
      specOf(() => new Promise(() => {})),
      [],
    ),
    app(() => 1)(),
  ];
  await engine.close();
  expect([own.state, await other]).toEqual(["cancelled", 1]);
});

test("a lazy future and a listener outlive a shutdown", async () => {
  const states = [];
  const lazy = app(() => 7, { lazy: true })();
  const unsubscribe = events.subscribe(({ state }) => states.push(state));
  await shutdown();
  configure({ dir: context.at(".flow") });
  expect(await lazy).toBe(7);
  unsubscribe();
  expect(states).toEqual(["queued", "running", "done"]);
});
