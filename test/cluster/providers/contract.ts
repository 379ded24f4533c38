import fs from "node:fs";
import path from "node:path";
import { app, cluster, configure, ProviderError, shutdown } from "tslab-flow";
import { expect, test, vi } from "vitest";
import { gate, open, rejection, useFlow } from "../../helpers/flow";
import { linesOf, tempFolder } from "../../helpers/folders";
import { lacks, run } from "../../helpers/processes";
import { programs, useClient } from "./stand-ins/yard";

export const SECRET = "password-of-the-queue";
/** Text that a careless script would run. */
export const AWKWARD = `it's "$(touch hacked)"; \`id\``;

let blocks = 0;

/** A wish for a block whose pilot is this script. */
export function blockOf(script = `# ${SECRET}\n`) {
  const flowDir = path.join(tempFolder(), "a folder's name");
  return {
    name: `tslab-flow-test${++blocks}`,
    flowDir,
    workingDir: () => flowDir,
    script: async () => script,
  };
}

export function filesUnder(folder) {
  const entries = fs.existsSync(folder)
    ? fs.readdirSync(folder, { recursive: true, withFileTypes: true })
    : [];
  return entries.filter((entry) => entry.isFile() && entry.name !== ".gitignore").map(({ name }) => name);
}

/** Pairs each of some names with one of our states, for `states`. */
export const each = (names, expected, form = (name) => name) =>
  names.split(" ").map((name) => [form(name), expected]);

/**
 * What every provider must do. `make` takes further options. `states` has a row for each state of the
 * platform: its own form, our state, and perhaps a part of the reason. `checkRun` sees the job that ran a task.
 * `atLimit` is its refusal of one job too many. `evict` does to a job what the platform does as it takes it away.
 */
export function providerContract(
  { yard, bin, variables },
  { make, program, states, isCloud, checkRun, atLimit, evict },
) {
  useClient(bin, variables);
  const flow = useFlow();

  test.skipIf(lacks("redis-server"))("a task runs on a block, which is released on shutdown", async () => {
    const provider = make({ workerInit: `export GREETING="it's me"` });
    configure({ executors: { far: cluster({ provider, workersPerNode: 1 }) } });
    const greet = app((times) => process.env.GREETING.repeat(times), { executor: "far" });
    expect(await greet(2)).toBe("it's meit's me");
    const job = yard.only;
    if (isCloud) expect(linesOf(path.join(job.home, "shutdowns"))).toEqual(["-h +30"]);
    checkRun?.(job);
    await shutdown();
    expect(yard.jobs.size).toBe(0);
    expect(["cluster", "machines"].flatMap((name) => filesUnder(flow.at(`.flow/${name}`)))).toEqual([]);
    expect(flow.warnings).toEqual([]);
  });

  if (evict)
    test.skipIf(lacks("redis-server"))(
      "when a block is taken away, its task moves to a new one",
      async () => {
        // No look at the platform and no silence can tell the kernel: only the pilot can.
        const provider = Object.assign(make(), { status: () => new Promise(() => {}) });
        configure({
          executors: { far: cluster({ provider, workersPerNode: 1, heartbeatTimeout: 600_000 }) },
        });
        const held = app(async (log, door) => (fs.appendFileSync(log, "ran\n"), await gate(door), 42), {
          executor: "far",
        });
        const future = held(flow.at("log"), flow.at("door"));
        await gate(flow.at("log"));
        evict(yard.only);
        await expect.poll(() => linesOf(flow.at("log"))).toHaveLength(2);
        open(flow.at("door"));
        expect(await future).toBe(42);
      },
    );

  if (atLimit)
    test("a refusal at the site's limit is told from others", async () => {
      yard.refusal = atLimit;
      expect((await rejection(make().submit(blockOf()))).isAtLimit).toBe(true);
    });

  test("each state is told, and a job that has vanished is left out", async () => {
    const ids = [];
    for (const [state] of states) ids.push(await yard.plant(state));
    const vanished = ids[0].replace(/\d/g, "9");
    const reports = await make().status([...ids, vanished]);
    expect(Object.keys(reports).sort()).toEqual(ids.toSorted());
    for (const [index, [native, state, reason]] of states.entries()) {
      expect(reports[ids[index]].state, JSON.stringify(native)).toBe(state);
      if (reason) expect(reports[ids[index]].reason).toContain(reason);
    }
  });

  test("a block that fails to start is over, says why, and a later kernel can cancel it after it has vanished", async () => {
    const [provider, block] = [
      make({ workerInit: "echo no module named nodejs >&2; false" }),
      blockOf("echo started >&2"),
    ];
    const id = await provider.submit(block);
    const job = yard.only;
    await job.ended;
    expect(["failed", "ended", undefined]).toContain((await provider.status([id]))[id]?.state);
    expect((await provider.stderr(id)).trim()).toBe("no module named nodejs");
    if (isCloud) expect(linesOf(path.join(job.home, "shutdowns"))).toEqual(["-h +30", "-h now"]);
    await yard.remove(id);
    const successor = make();
    successor.adopt(id, JSON.parse(JSON.stringify(provider.noteOf(id))));
    await successor.cancel(id);
    expect(filesUnder(block.flowDir)).toEqual([]);
  });

  test("a refused request gives the platform's reason, and leaves nothing", async () => {
    const block = blockOf();
    yard.refusal = "over the quota";
    const error = await rejection(make().submit(block));
    expect(error).toBeInstanceOf(ProviderError);
    expect(error.isAtLimit).toBeUndefined();
    expect(error.message).toMatch(new RegExp(`^${program} failed.*over the quota`, "s"));
    expect(filesUnder(block.flowDir)).toEqual([]);
  });

  test("a platform that does not answer is not taken for one with no jobs", async () => {
    const id = await yard.plant(states[0][0]);
    yard.isDown = true;
    const { message } = await rejection(make().status([id]));
    expect(message).toContain("cannot connect");
    if (isCloud) expect(message).toContain("limiting requests");
  });

  test("a missing command is named", async () => {
    const basics = programs({});
    for (const name of ["mkdir", "chmod", "cat", "rm", "grep"])
      fs.symlinkSync(`/bin/${name}`, path.join(basics, name));
    vi.stubEnv("PATH", basics);
    expect((await rejection(make().submit(blockOf()))).message).toMatch(
      new RegExp(`^${program} was not found.*Install`, "s"),
    );
  });
}

/** Submits a block that only waits, and cancels it as a kernel's death would. Returns the job as the platform got it. */
export async function jobFor(yard, provider) {
  const block = blockOf();
  yard.isHolding = true;
  const id = await provider.submit(block);
  const job = yard.only;
  expect(JSON.stringify([job.args, job.script, job.pod])).not.toContain(SECRET);
  const [program, ...args] = provider.cancelCommand(id);
  expect((await run("/bin/sh", ["-c", 'exec "$@" < /dev/null', "sh", program, ...args])).code).toBe(0);
  expect([yard.jobs.size, filesUnder(block.flowDir)]).toEqual([0, []]);
  return { ...job, name: block.name };
}
