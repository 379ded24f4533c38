import { createRequire } from "node:module";
import { app, configure, inline, processes } from "tslab-flow";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Pacer } from "../../dist/engine/attempts/pacer.js";
import { refusalIn } from "../../dist/workers/index.js";
import { rejection, useFlow } from "../helpers/flow";
import { HEADERS, LIMITS, serveLimited } from "../helpers/limited-api.mjs";

const require = createRequire(import.meta.url);
useFlow();

const servers = [];
const serve = async (...args) => (servers.push(await serveLimited(...args)), servers.at(-1));
afterEach(() => servers.splice(0).forEach(({ close }) => close()));

const refusing = (times, ms) => () => (times-- > 0 ? ms : 0);
const ask = async (url) => {
  const { ok, status, headers } = await fetch(url);
  if (!ok) throw Object.assign(new Error("refused"), { status, headers });
  return status;
};

test.each([
  [
    "openai",
    (baseURL) => new (require("openai"))({ baseURL, apiKey: "k", maxRetries: 0 }).chat.completions.create({}),
  ],
  [
    "Anthropic",
    (baseURL) =>
      new (require("@anthropic-ai/sdk"))({ baseURL, apiKey: "k", maxRetries: 0 }).messages.create({
        max_tokens: 1,
      }),
  ],
  [
    "ai",
    async (baseURL) =>
      require("ai").generateText({
        model: require("ai").createGateway({ baseURL, apiKey: "k" })("a/b"),
        prompt: "?",
        maxRetries: 0,
      }),
  ],
  ["axios", (url) => require("axios").get(url, { proxy: false })],
  ["got", async (url) => (await import("got")).got(url, { retry: { limit: 0 } })],
  ["fetch", ask],
])("a refusal is known as %s reports it", async (_, call) => {
  const { url } = await serve(() => 1500, HEADERS.seconds);
  expect(refusalIn(await rejection(call(url)))).toEqual({ status: 429, ms: 2000 });
});

test.each([
  ["ms", 429],
  ["date", 503],
])(
  "with a header in %s, the whole app pauses on every executor, and no retry is used up",
  async (kind, status) => {
    configure({ executors: { main: processes({ workers: 1 }), here: inline() } });
    const { url, requests } = await serve(refusing(3, 300), HEADERS[kind], { status });
    const call = app(ask, { retries: 1 });
    const first = [call(url), call(url), call(url)];
    await expect.poll(() => require("node:util").inspect(first[2])).toContain("after its server refused");
    expect(await Promise.all([...first, call.with({ executor: "here" })(url)])).toEqual([200, 200, 200, 200]);
    // One may have been on its way.
    const [{ at }, , third] = requests;
    expect([requests.length, third.at - at > 300]).toEqual([7, true]);
  },
);

test("a task with no retries fails, and one whose server never relents does too", async () => {
  const { url, requests } = await serve(() => 5);
  expect([(await rejection(app(ask)(url))).status, requests.length]).toEqual([429, 1]);
  expect([(await rejection(app(ask, { retries: 2 })(url))).status, requests.length]).toEqual([
    429,
    1 + 20 + 3,
  ]);
});

test("with no header it backs off, which uses up retries, and `delay` gets the error", async () => {
  const { url, requests } = await serve(refusing(2, 1), HEADERS.none);
  const delay = vi.fn(() => 0);
  await rejection(app(ask, { retries: { count: 1, delay } })(url));
  expect([delay.mock.calls[0][1].status, requests.length, requests[1].at - requests[0].at > 240]).toEqual([
    429,
    2,
    true,
  ]);
});

test("a rate meters what calls cost", async () => {
  const spend = app((tokens) => (void tokens, Date.now()), {
    rate: { count: 100, per: 400, cost: (tokens) => tokens },
  });
  const before = Date.now();
  const [, , third] = await Promise.all([spend(60), spend(40), spend(30)]);
  expect([third - before >= 390, (await rejection(spend(101))).message]).toEqual([
    true,
    expect.stringContaining("is 101 for this call"),
  ]);
});

describe.each(Object.keys(LIMITS))("against a %s limit, in simulated time", (kind) => {
  afterEach(() => vi.restoreAllMocks());
  test.each([
    [10, "seconds", 8],
    [50, "seconds", 16],
    [50, "ms", 16],
    [20, "ms", 4],
  ])(
    "of %i a second, told in %s, 500 calls take little longer than they must",
    (count, header, concurrency) => {
      let [now, left, refused, answers] = [1e6, 500, 0, []];
      vi.spyOn(performance, "now").mockImplementation(() => now);
      const [pacer, limit] = [new Pacer(), LIMITS[kind](count, 1000)];
      for (; left > 0 || answers.length > 0; now++) {
        for (const { wait, round } of answers.filter(({ at }) => at <= now))
          if (wait === 0) pacer.noteEnd(round, "success");
          else
            void (
              left++,
              refused++,
              pacer.noteRefusal(round, {
                status: 429,
                ms: header === "ms" ? wait : 1000 * Math.ceil(wait / 1000),
              })
            );
        answers = answers.filter(({ at }) => at > now);
        if (left === 0 || pacer.msUntilNext(answers.length) > 0 || answers.length >= concurrency) continue;
        const wait = limit(now);
        pacer.noteStart();
        answers.push({ at: now + (wait > 0 ? 3 : 30), wait, round: pacer.round });
        left--;
      }
      expect((now - 1e6) / ((500 / count - 1) * 1000)).toBeLessThan(1.3);
      expect(refused).toBeLessThan(25);
    },
  );
});
