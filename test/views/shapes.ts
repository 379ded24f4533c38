import { RunModel } from "../../dist/views/model/run-model.js";

const times = (count, make) => Array.from({ length: Math.max(Math.round(count), 1) }, (_, n) => make(n));

/** Each makes about `size` calls. */
export const SHAPES = {
  files(call, size) {
    const fits = times(size / 5, (n) => {
      const name = `data/day-${n}.csv`;
      const clean = call("clean", [
        call("load", [], { args: `day-${n}.csv`, files: [{ name, role: "input" }] }),
      ]);
      return times(3, (k) => call("fit", [clean], { args: `…, 0.${k + 1}` }));
    });
    call("best", fits.flat());
  },
  chain(call, size) {
    let last = call("start");
    times(size - 1, () => (last = call("step", [last])));
  },
  fan: (call, size) =>
    call(
      "total",
      times(size - 1, () => call("count")),
    ),
  tree(call, size) {
    const queue = times(size / 2, () => call("leaf"));
    for (let at = 0; at + 1 < queue.length; at += 2) queue.push(call("merge", queue.slice(at, at + 2)));
  },
  sweep(call, size) {
    const data = call("prepare");
    call(
      "report",
      times(size / 2 - 1, (n) => call("score", [call("train", [data], { label: `rate ${n}` })])),
    );
  },
  loop(call, size) {
    let model = call("init");
    times(size / 3, () => {
      model = call("update", [model, call("gradient", [model])]);
      call("evaluate", [model]);
    });
  },
  joins(call, size) {
    const width = Math.floor(Math.cbrt(size / 2));
    const join = (name, parent, fill) => {
      const task = call(name, [], { kind: "join", parent });
      call("sum", fill(task), { parent: task });
      return task;
    };
    const shops = (parent) => times(size / width / width - 3, () => call("shop", [], { parent }));
    call(
      "publish",
      times(width, () =>
        join("country", undefined, (country) => times(width, () => join("city", country, shops))),
      ),
    );
  },
  recursion(call, size) {
    const split = (left, parent) => {
      const task = call("solve", [], { kind: "join", parent });
      if (left > 3) call("add", [split(left / 2 - 1, task), split(left / 2 - 1, task)], { parent: task });
      return task;
    };
    split(size);
  },
  random(call, size) {
    let seed = 7;
    const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
    const made = [];
    const names = ["parse", "align", "filter", "rank", "plot"];
    times(size, (n) =>
      made.push(call(names[below(5)], n ? [...new Set(times(1 + below(2), () => made[below(n)]))] : [])),
    );
  },
  apps(call, size) {
    let last = [];
    times(size, (n) => (last = [call(`stage${n % 30}`, last)]));
  },
};

/**
 * The view of a run of that shape. With `share` under 1, it is caught with that share of its tasks
 * ended, the last of them in failure, and the next two running.
 */
export function viewOf(shape, size, share = 1) {
  const tasks = [];
  (SHAPES[shape] ?? shape)((name, inputs = [], more = {}) => {
    const id = tasks.length + 1;
    const args =
      inputs.length > 2
        ? `[${inputs
            .slice(0, 58)
            .map(() => "…")
            .join(", ")}]`
        : inputs.map(() => "…").join(", ") || String(id);
    tasks.push({ id, name, kind: "function", inputs, attempt: 1, submittedAt: 0, args, ...more });
    return tasks.at(-1);
  }, size);
  const ended = Math.floor(tasks.length * share);
  const ms = 60_000 / tasks.length;
  const model = new RunModel("", [], () => (ended + 2) * ms);
  tasks.forEach((task, at) => {
    if (at >= ended + 2) task.state = task.inputs.length > 0 ? "waiting" : "queued";
    else if (at >= ended) Object.assign(task, { state: "running", startedAt: at * ms });
    else {
      const state = share < 1 && at === ended - 1 ? "failed" : "done";
      Object.assign(task, {
        state,
        ms,
        startedAt: at * ms,
        endedAt: (at + 1) * ms,
        args: task.args.replaceAll("…", "7"),
      });
    }
    model.update(task, undefined);
  });
  return JSON.parse(JSON.stringify(model.view()));
}
