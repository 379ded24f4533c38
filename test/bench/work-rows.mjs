// The rows of the table that are about Python apps, and about an API with a limit that the client is not told.
import { execFileSync } from "node:child_process";
import path from "node:path";
import OpenAI from "openai";
import { app, configure, processes, pythonApp, shutdown } from "tslab-flow";
import { HEADERS, LIMITS, serveLimited } from "../helpers/limited-api.mjs";
import { dataPython } from "../helpers/python.mjs";
import { ms, range } from "./measuring.mjs";
import { faster, medians, under, within } from "./table.mjs";

const WORK = path.join(import.meta.dirname, "python_work.py");
const [CALLS, PER_SECOND, SMALL_TASKS] = [500, 50, 20_000];

async function ask(baseURL, n) {
  const messages = [{ role: "user", content: `Is ${n} odd?` }];
  const client = new OpenAI({ baseURL, apiKey: "none", maxRetries: 0 });
  return (await client.chat.completions.create({ model: "mock", messages })).choices[0].message.content;
}

export function workRows(folder) {
  const start = () =>
    configure({ dir: path.join(folder, ".tslab-flow"), executors: { main: processes({ workers: 2 }) } });
  return {
    async limits() {
      start();
      for (const [kind, header] of [
        ["window", "seconds"],
        ["sliding", "seconds"],
        ["bucket", "ms"],
      ]) {
        const { url, requests, close } = await serveLimited(LIMITS[kind](PER_SECOND, 1000), HEADERS[header], {
          latency: 30,
        });
        const asking = app(ask, { retries: 2, concurrency: 10 });
        await Promise.all(range(CALLS).map((n) => asking(url, n)));
        const work = `${CALLS} calls of openai, from the first request, against a ${kind} of ${PER_SECOND} a second`;
        within(
          work,
          performance.now() - requests[0].at,
          "the least possible",
          1000 * (CALLS / PER_SECOND - 1),
          "ms",
          1.3,
        );
        under(
          "those refused",
          (100 * requests.filter(({ wait }) => wait > 0).length) / requests.length,
          "%",
          5,
        );
        close();
      }
      await shutdown();
    },
    async python() {
      start();
      const python = dataPython();
      const [add, same] = ["add", "same"].map((name) => pythonApp(WORK, name, { python }));
      const pool =
        (...args) =>
        () =>
          Number(execFileSync(python, ["-B", WORK, ...args.map(String)], { encoding: "utf8" }));
      const small = async (count) =>
        (1000 * count) / (await ms(() => Promise.all(range(count).map((n) => add(n, 1)))));
      const array = new Float64Array(12.5e6);
      const large = (fill = Math.random()) => (array.fill(fill), ms(() => same(array)));
      await small(2000);
      const [ours, theirs] = await medians(() => small(SMALL_TASKS), pool("small", SMALL_TASKS));
      faster("20,000 small Python tasks", ours, "ProcessPoolExecutor", theirs, 1);
      await Promise.all([same(new Float64Array(1)), same(new Float64Array(1))]);
      const [there, pickled] = await medians(() => large(), pool("large"));
      within("a 100 MB array to Python and back", there, "ProcessPoolExecutor", pickled, "ms", 1);
      await shutdown();
    },
  };
}
