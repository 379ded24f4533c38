import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Queue } from "bullmq";
import { Redis } from "ioredis";
import {
  app,
  cluster,
  configure,
  gather,
  launchers,
  ProviderError,
  providers,
  share,
  shutdown,
} from "tslab-flow";
import { describe, expect, test, vi } from "vitest";
import { freePorts } from "../../dist/support/system/ports.js";
import { gate, open, rejection, useFlow } from "../helpers/flow";
import { linesOf, project, ROOT, tempFolder, writeFiles } from "../helpers/folders";
import { GATE, IMPORT_ALL, Kernel } from "../helpers/kernel";
import { CLI, isAlive, lacks, runScript } from "../helpers/processes";
import { printed, serveRedis } from "../helpers/services";
import { sized } from "../helpers/thorough";

const range = (length) => [...Array(length).keys()];
const pid = app(() => process.pid);
const negate = app((n) => -n - 1);
const held = app(
  async (log, door) => (fs.appendFileSync(log, `${process.pid}\n`), await gate(door), "through"),
);

function use(options = {}, providerOptions = {}) {
  const executor = cluster({ provider: providers.local(providerOptions), workersPerNode: 2, ...options });
  configure({ executors: { big: executor } });
  return executor;
}

describe.skipIf(lacks("redis-server"))("a cluster", () => {
  const context = useFlow();
  const logged = (field) => linesOf(context.at("flow.log")).flatMap((line) => JSON.parse(line)[field] ?? []);

  test.each([
    ["no Node", { workerInit: "PATH=/nowhere" }, /exit code 127[^]*node: not found/],
    ["a bad workerInit", { workerInit: "echo no such module >&2; false" }, /standard error:\nno such module/],
  ])("whose pilot has %s fails its waiting tasks, with the job's stderr", async (_, options, message) => {
    use({}, options);
    for (const error of await Promise.all([pid(), pid()].map(rejection)))
      expect(error).toMatchObject({ constructor: ProviderError, message: expect.stringMatching(message) });
  });

  test.each([
    ["vanish", async () => ({}), /vanished/],
    ["cannot be asked after", () => Promise.reject(new Error("no answer")), /no answer/],
    ["never call in", async (ids) => ({ [ids[0]]: { state: "running" } }), /no pilot was heard/],
  ])("whose jobs %s fails its tasks, and cancels the jobs", async (_, status, message) => {
    const [submitted, cancelled] = [[], []];
    use({
      startTimeout: 200,
      provider: {
        name: "mine",
        pollInterval: 50,
        submit: async ({ name }) => (submitted.push(name), name),
        status,
        cancel: async (id) => void cancelled.push(id),
      },
    });
    expect((await rejection(pid())).message).toMatch(message);
    await shutdown();
    expect([submitted.length, cancelled]).toEqual([3, submitted]);
  });

  test("refuses a pilot of another version, and names both", async () => {
    const other = writeFiles(tempFolder(), { "package.json": '{ "version": "99.0.0" }' });
    fs.cpSync(path.join(ROOT, "dist"), path.join(other, "dist"), { recursive: true });
    fs.symlinkSync(path.join(ROOT, "node_modules"), path.join(other, "node_modules"));
    use({ pilotCommand: `node ${other}/dist/cli/main.js worker` });
    expect((await rejection(pid())).message).toMatch(
      /its pilot has tslab-flow 99\.0\.0, and the kernel has \d+\.\d+\.\d+/,
    );
    use({ pilotCommand: `node ${CLI} worker`, isolation: "processes" });
    expect(await negate(1)).toBe(-2);
  });

  test.each([
    ["wakes up", 6000],
    ["never wakes up", Infinity],
  ])("replaces a pilot that stalls between its first heartbeat and its hello, and %s", async (_, ms) => {
    const folder = writeFiles(tempFolder(), {
      "stall.cjs": `
        const { prototype } = require(${JSON.stringify(path.join(ROOT, "dist/cluster/queues/heartbeats.js"))}).Heartbeats;
        const { ofPilot } = prototype;
        prototype.ofPilot = function (...args) {
          prototype.ofPilot = ofPilot;
          return ofPilot.apply(this, args).finally(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ${ms}));
        };`,
    });
    const workerInit = `if mkdir ${folder}/first; then export NODE_OPTIONS="--require ${folder}/stall.cjs"; fi`;
    configure({ log: context.at("flow.log") });
    use({ heartbeatTimeout: 3000, maxBlocks: 1 }, { workerInit });
    expect([await negate(1), logged("why")]).toEqual([-2, ["its last pilot stopped answering"]]);
  });

  test("runs a long task once, and loses no result while the kernel is busy", async () => {
    use({ heartbeatTimeout: 3000 });
    await negate.map(range(100));
    const long = app((log) => {
      fs.appendFileSync(log, "ran\n");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 8000);
    })(context.at("log"));
    const many = negate.map(range(50_000));
    await expect.poll(() => long.state).toBe("running");
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10_000);
    expect([await many, await long, linesOf(context.at("log"))]).toEqual([
      range(50_000).map((n) => -n - 1),
      undefined,
      ["ran"],
    ]);
  });

  test.each(["its own", "the user's"])(
    "loses nothing when Redis, %s, restarts with no data",
    async (whose) => {
      const [port] = await freePorts(1);
      const external = whose === "the user's" && (await serveRedis(port));
      configure({ log: context.at("flow.log") });
      use(external ? { redis: `redis://127.0.0.1:${port}` } : {});
      const futures = range(600).map((n) => app(async (k) => (await sleep(2), k))(n));
      await futures[50];
      process.kill(external ? external.child.pid : logged("redisPid")[0], "SIGKILL");
      if (external) await external.ended.then(() => serveRedis(port));
      expect(await gather(futures)).toEqual(range(600));
    },
  );

  test("settles every future when Redis is gone for good", async () => {
    const [port] = await freePorts(1);
    const redis = await serveRedis(port, "--requirepass", "right");
    use({ redis: `redis://:wrong@127.0.0.1:${port}` });
    expect((await rejection(pid())).message).toMatch(/^Redis at redis:\/\/:\*\*\*@.*WRONGPASS/);
    use({ redis: `redis://:right@127.0.0.1:${port}`, heartbeatTimeout: 3000 });
    const futures = range(4).map(() => held(context.at("log"), context.at("never")));
    await expect.poll(() => linesOf(context.at("log"))).toHaveLength(2);
    redis.child.kill("SIGKILL");
    for (const error of await Promise.all(futures.map(rejection)))
      expect(error.code).toMatch(/ProviderError|WorkerLost/);
  });

  test("loses no result when a pilot is killed every second", async () => {
    const executor = use({ maxBlocks: 2, minBlocks: 2 });
    const slow = app(
      async (n, log) => (n % 100 === 0 && fs.appendFileSync(log, `${process.pid}\n`), await sleep(1), n),
      { retries: 5 },
    );
    const all = gather(range(10_000).map((n) => slow(n, context.at("pids"))));
    let kills = 0;
    while (!all.done && kills < sized(10, Infinity)) {
      await sleep(1000);
      const victim = linesOf(context.at("pids")).findLast(isAlive);
      if (victim && !all.done) kills += Number(process.kill(Number(victim), "SIGKILL"));
    }
    expect([await all, kills > 2, executor.blocks().length <= 2]).toEqual([range(10_000), true, true]);
  });

  test("counts a crashed pilot against the task that it was running, and moves the rest", async () => {
    use({ workersPerNode: 1, prefetch: 1 });
    const [running, waiting] = [held(context.at("log"), context.at("never")), negate(1)];
    await expect.poll(() => [running.state, linesOf(context.at("log")).length]).toEqual(["running", 1]);
    process.kill(Number(linesOf(context.at("log"))[0]), "SIGKILL");
    expect([(await rejection(running)).code, await waiting]).toEqual(["WorkerLost", -2]);
  });

  test("takes back tasks that wait behind a slow one, for another pilot", async () => {
    use({ workersPerNode: 1, initBlocks: 2, maxBlocks: 2 });
    const work = app((n, door) => {
      while (n === 5 && !fs.existsSync(door));
      return process.pid;
    });
    await expect.poll(async () => new Set(await gather(range(500).map(() => work(0, "")))).size).toBe(2);
    const futures = range(500).map((n) => work(n, context.at("door")));
    await gather(futures.toSpliced(5, 1));
    expect(futures[5].state).toBe("running");
  });

  test("grows with the load, shrinks when idle, and can be scaled by hand", async () => {
    const executor = use({ workersPerNode: 1, maxBlocks: 3, parallelism: 0.5, maxIdle: 300 });
    const futures = range(4).map(() => held(context.at("log"), context.at("door")));
    await expect.poll(() => new Set(linesOf(context.at("log"))).size).toBe(2);
    executor.scale(0);
    await sleep(400);
    expect(executor.blocks().map(({ state }) => state)).toEqual(["running", "running"]);
    executor.scale();
    open(context.at("door"));
    await gather(futures);
    await expect
      .poll(() => [executor.blocks(), linesOf(context.at("log")).filter(isAlive)])
      .toEqual([[], []]);
    executor.scale(1);
    await expect.poll(() => executor.blocks()).toMatchObject([{ state: "running" }]);
    expect(() => executor.scale(4)).toThrow("maxBlocks");
  });

  test("keeps its secrets to itself, and ignores what is not signed", async () => {
    configure({ log: context.at("flow.log") });
    use();
    const [pilot, table] = [await pid(), share(new Uint8Array(1e5).fill(3))];
    const [block] = fs.readdirSync(context.at(".flow/cluster/blocks"));
    const { url, prefix, key } = JSON.parse(
      /\)\((\{"url".*?\}), \{"dir"/.exec(
        fs.readFileSync(context.at(`.flow/cluster/blocks/${block}/pilot.sh`), "utf8"),
      )[1],
    );
    const visible = [
      printed("ps", "-eww", "-o", "args"),
      fs.readFileSync(`/proc/${pilot}/environ`, "utf8"),
      ...linesOf(context.at("flow.log")),
    ].join();
    expect([
      visible.includes(key),
      visible.includes(new URL(url).password),
      fs.statSync(context.at(`.flow/cluster/blocks/${block}`)).mode & 0o777,
    ]).toEqual([false, false, 0o700]);

    const connection = new Redis(url, { maxRetriesPerRequest: null });
    expect(await connection.config("GET", "bind")).toEqual(["bind", "127.0.0.1"]);
    const tasks = (await connection.keys(`${prefix}:tasks-*:meta`))[0].split(":")[1];
    for (const name of ["results", tasks]) {
      const queue = new Queue(name, { connection, prefix });
      for (const number of range(10))
        await queue.add(
          "message",
          { pilot: tasks.slice(6), number, heard: 0, body: "AAAA", signature: "00".repeat(32) },
          { removeOnComplete: true },
        );
    }
    const traffic = async () => Number(/total_net_input_bytes:(\d+)/.exec(await connection.info("stats"))[1]);
    const before = await traffic();
    expect([await pid(), new Set(await app((bytes) => bytes[0]).map(Array(100).fill(table)))]).toEqual([
      pilot,
      new Set([3]),
    ]);
    expect((await traffic()) - before, "the shared value crossed once").toBeLessThan(1e6);
    connection.disconnect();
    expect(context.warnings).toEqual([expect.stringContaining("wrong signature")]);
  });

  test("says how to get Redis", async () => {
    use();
    vi.stubEnv("PATH", "/nowhere");
    expect((await rejection(pid()).finally(vi.unstubAllEnvs)).message).toMatch(
      /needs redis-server or valkey-server.*\nInstall one/,
    );
  });

  test.skipIf(lacks("mpirun", "openmpi-bin") || lacks("parallel")).each([
    ["singleNode", () => launchers.singleNode({ pilots: 2 }), 2],
    [
      "mpirun",
      () => launchers.mpirun({ options: ["--allow-run-as-root", "--mca", "oob_tcp_if_include", "lo"] }),
      1,
    ],
    ["gnuParallel", () => launchers.gnuParallel(), 1],
    ["a function", () => (command) => `nice ${command}`, 1],
  ])("starts pilots by %s", async (_, launcher, pilots) => {
    use({ workersPerNode: 1 }, { launcher: launcher(), workerInit: `export HOME=${context.folder}` });
    for (let n = 0; n < pilots; n++) held(context.at("log"), context.at("never"));
    await expect.poll(() => new Set(linesOf(context.at("log"))).size).toBe(pilots);
  });

  test.skipIf(lacks("openssl"))("works over TLS, and lets a script end by itself", async () => {
    const folder = project();
    const [key, cert] = ["key.pem", "cert.pem"].map((name) => path.join(folder, name));
    printed(
      "openssl",
      ..."req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1".split(" "),
      "-keyout",
      key,
      "-out",
      cert,
    );
    const [port] = await freePorts(1);
    await serveRedis(
      0,
      "--tls-port",
      port,
      "--tls-cert-file",
      cert,
      "--tls-key-file",
      key,
      "--tls-auth-clients",
      "no",
    );
    const source = `import { app, cluster, configure, providers } from "tslab-flow";
      configure({ executors: { big: cluster({ provider: providers.local(), redis: "rediss://127.0.0.1:${port}", minBlocks: 1 }) } });
      console.log(await app(() => process.pid)());`;
    const { code, stdout, stderr } = await runScript(source, { folder, env: { NODE_EXTRA_CA_CERTS: cert } });
    expect([code, stdout, stderr]).toEqual([0, expect.stringMatching(/^\d+\n$/), ""]);
    await expect.poll(() => isAlive(stdout)).toBe(false);
  });

  test("gives a notebook the same tracebacks and output, and leaves nothing behind when the kernel is killed", async () => {
    const kernel = await Kernel.start();
    const configuring = `import { cluster, providers } from "tslab-flow"; configure({ log: "log", executors: { big: cluster({ provider: providers.local(), workersPerNode: 2 }) } });`;
    await kernel.run(
      `${IMPORT_ALL} ${GATE}`,
      configuring,
      `interface A {}\n\nconst bad = app(() => { console.log("said"); throw new Error("far away"); });`,
    );
    const cell = await kernel.attempt("await bad()");
    expect([cell.stdout, cell.tracebackText]).toEqual([
      expect.stringMatching(/^\[bad#\d+\] said\n$/),
      expect.stringMatching(/far away\n {4}at Cell 3:3:\d+[^]*on big\//),
    ]);
    await kernel.run(
      configuring,
      `app(() => { fs.appendFileSync("pids", process.pid + "\\n"); for (;;); })(); bashApp(() => "sleep 600 & echo $! >> pids; wait")();`,
    );
    await expect.poll(() => linesOf(`${kernel.folder}/pids`)).toHaveLength(2);
    const redis = linesOf(`${kernel.folder}/log`).flatMap((line) => JSON.parse(line).redisPid ?? []);
    await kernel.kill();
    expect(redis).toHaveLength(1);
    await expect.poll(() => [...redis, ...linesOf(`${kernel.folder}/pids`)].filter(isAlive)).toEqual([]);
  });
});
