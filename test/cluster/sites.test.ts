import dns from "node:dns/promises";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { pipeline, Transform } from "node:stream";
import { app, bashApp, cluster, configure, file, output, providers, sh, staging } from "tslab-flow";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { addressesOf } from "../../dist/cluster/queues/addresses.js";
import { freePorts } from "../../dist/support/system/ports.js";
import { gate, localCluster, open, rejection, useFlow } from "../helpers/flow";
import { linesOf, writeFiles } from "../helpers/folders";
import { lacks } from "../helpers/processes";
import { serveRedis } from "../helpers/services";
import { sized } from "../helpers/thorough";

const context = useFlow();
const use = (options) => configure({ executors: { big: localCluster(options) } });
const held = app(async (log, door) => (fs.appendFileSync(log, `${process.pid}\n`), await gate(door)));

/** Strings that are each too short to go by a file, and so make one long message. */
const manyTexts = app((size) =>
  Object.fromEntries(Array.from({ length: size / 50_000 }, (_, n) => [`key ${n}`, `${n}`.padEnd(50_000)])),
);

async function useRedis(flags, options) {
  const [port, bus] = await freePorts(2);
  const redis = await serveRedis(port, ...flags(bus));
  use({ redis: `redis://127.0.0.1:${port}`, ...options });
  return redis.child;
}

test("a name that this machine gives to loopback is served on its real addresses, private ones first", async () => {
  const card = (address, internal = false) => [{ address, internal, family: "IPv4" }];
  vi.spyOn(dns, "lookup").mockResolvedValue({ address: "127.0.1.1", family: 4 });
  const cards = { lo: card("127.0.0.1", true), eth0: card("192.0.2.7") };
  vi.spyOn(os, "networkInterfaces").mockReturnValue(cards);
  expect(await addressesOf("login1")).toEqual(["127.0.1.1", "192.0.2.7"]);
  cards.ib0 = card("10.1.0.7");
  expect(await addressesOf("login1")).toEqual(["127.0.1.1", "10.1.0.7"]);
  for (const meant of ["localhost", "127.0.1.1"]) expect(await addressesOf(meant)).toEqual(["127.0.1.1"]);
});

describe.skipIf(lacks("redis-server"))("a cluster", () => {
  test("moves results larger than Redis's maxmemory", async () => {
    // With no shared folder, large bytes go through Redis too.
    await useRedis(() => ["--maxmemory", "16mb"], { staging: [staging.rsync()] });
    expect(Object.keys(await manyTexts(30e6))).toHaveLength(600);
    expect((await app(() => new Uint8Array(40e6).fill(3))()).at(-1)).toBe(3);
  });

  test("keeps its heartbeats while large results cross a link of 20 Mbit/s", async () => {
    const [port] = await freePorts(1);
    await serveRedis(port);
    const throttled = () =>
      new Transform({
        transform: (chunk, _, done) => void setTimeout(done, chunk.length / 2500, null, chunk),
      });
    const link = net.createServer((near) => {
      const far = net.connect(port, "127.0.0.1");
      pipeline(near, throttled(), far, throttled(), near, () => {});
    });
    await once(link.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void link.close());
    use({
      redis: `redis://127.0.0.1:${link.address().port}`,
      heartbeatTimeout: 6000,
      staging: [staging.rsync()],
    });
    const size = sized(16e6, 80e6);
    const [text, bytes] = await Promise.all([
      manyTexts(size),
      app((length) => new Uint8Array(length).fill(3))(size),
    ]);
    expect([Object.values(text).join("").length, bytes.at(-1)]).toEqual([size, 3]);
  });

  test("says what is wrong with a Redis that is full, a Redis Cluster, or frozen", async () => {
    const next = () => rejection(held(context.at("log"), context.at("never")));
    await useRedis(() => ["--maxmemory", "1"]);
    expect((await next()).message).toMatch(/is full: OOM.*\nRaise its `maxmemory`/);
    await useRedis((bus) => ["--cluster-enabled", "yes", "--cluster-port", bus]);
    expect((await next()).message).toMatch(/it is a Redis Cluster.\nGive `redis` a single server/);

    const redis = await useRedis(() => [], { heartbeatTimeout: 5000 });
    const frozen = next();
    await expect.poll(() => linesOf(context.at("log"))).toHaveLength(1);
    redis.kill("SIGSTOP");
    const { message } = await frozen.finally(() => redis.kill("SIGCONT"));
    expect(message).toMatch(/cannot be reached: no answer for 5|The pilot on \S+ ended/);
  });

  test("warns when a task meets the walltime, and stops one that has had a whole block", async () => {
    const local = providers.local();
    const provider = Object.assign(Object.create(local), {
      name: "site",
      settings: ["site", { walltime: "1:00:00" }],
    });
    use({ provider, workersPerNode: 1, heartbeatTimeout: 1e9 });
    const now = Date.now;
    let skipped = 0;
    vi.spyOn(Date, "now").mockImplementation(() => now() + skipped);
    const endBlock = async (count, minutes) => {
      await expect.poll(() => [linesOf(context.at("log")).length, long.state]).toEqual([count, "running"]);
      skipped += minutes * 60_000;
      process.kill(Number(linesOf(context.at("log")).at(-1)), "SIGTERM");
    };
    const first = held(context.at("first"), context.at("door"));
    await expect.poll(() => first.state).toBe("running");
    skipped += 30 * 60_000;
    open(context.at("door"));
    const long = held(context.at("log"), context.at("never"));
    await endBlock(1, 30);
    await endBlock(2, 1);
    await endBlock(3, 60);
    expect((await rejection(long)).message).toMatch(
      /had a whole block, and was still running at its `walltime` of 1/,
    );
    expect(context.warnings).toEqual([expect.stringMatching(/reached its `walltime`.*starts again/)]);
  });

  test("copies files through Redis for a provider that has no channel", async () => {
    const local = providers.local();
    const provider = Object.assign(Object.create(local), {
      submit: (block) => local.submit({ ...block, script: () => block.script() }),
    });
    const far = context.at("far");
    configure({
      executors: {
        pods: cluster({ provider, workersPerNode: 2, workingDir: far, staging: [staging.rsync()] }),
      },
    });
    writeFiles(context.at("in put"), {
      "a.txt": "a",
      "deep/b.txt": "b",
      "empty.txt": "",
      "big.bin": "x".repeat(3e6),
    });
    const copy = bashApp(
      (from, to) => sh`cp -r ${from} ${to}; echo ${from}; cd ${from}; find . -type f | sort`,
    );
    const run = async (to) =>
      (await copy(file(context.at("in put")), output(context.at(to)))).stdout.trim().split("\n");

    const [seenAt, ...names] = await run("one");
    expect([seenAt.startsWith(far), names]).toEqual([
      true,
      ["./a.txt", "./big.bin", "./deep/b.txt", "./empty.txt"],
    ]);
    expect(fs.readFileSync(context.at("one/big.bin"), "utf8")).toBe("x".repeat(3e6));

    fs.rmSync(context.at("in put/deep"), { recursive: true });
    writeFiles(context.at("in put"), { "a.txt": "c" });
    expect((await run("two")).slice(1)).toEqual(["./a.txt", "./big.bin", "./empty.txt"]);
    expect(
      ["one/deep/b.txt", "two/a.txt"].flatMap((name) => linesOf(path.join(context.folder, name))),
    ).toEqual(["b", "c"]);
    expect((await rejection(bashApp(() => "true")(output(context.at("none"))))).code).toBe("MissingOutputs");
  });
});
