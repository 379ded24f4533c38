import fs from "node:fs";
import path from "node:path";
import { afterEach, describe, expect, test } from "vitest";
import { KeptFolder } from "../../dist/cluster/keep/folder.js";
import { open } from "../helpers/flow";
import { linesOf, project } from "../helpers/folders";
import { GATE, IMPORT_ALL, Kernel } from "../helpers/kernel";
import { Page } from "../helpers/page";
import { cli, isAlive, lacks, startScript } from "../helpers/processes";
import { lacksSlurm, lacksSsh, printed, serveSlurm, serveSsh } from "../helpers/services";
import { sized } from "../helpers/thorough";

let folder;
const at = (name) => path.join(folder, name);
const keptFolders = () => KeptFolder.allIn(at(".tslab-flow"));
const listed = async () => JSON.parse((await cli(folder, ["clusters", "--json"])).stdout);
afterEach(() => Promise.all(keptFolders().map((each) => each.stop())));

/** A program that uses the kept cluster. `note` adds to the log. */
function script(body, options = "keepAlive: 600_000", provider = "providers.local()") {
  return startScript(
    `import fs from "node:fs";
    import { app, bashApp, cluster, configure, output, providers, sh, shutdown } from "tslab-flow";
    configure({ cache: true, executors: { big: cluster({ provider: ${provider}, workersPerNode: 8, ${options} }) } });
    const gate = async (name) => { while (!fs.existsSync(name)) await new Promise((r) => setTimeout(r, 10)); };
    const note = (word) => void fs.appendFileSync("log", word + "\\n");
    ${body}`,
    { folder, name: `script-${Math.random().toString(36).slice(2)}.mjs` },
  );
}

async function kill({ child, ended }) {
  child.kill("SIGKILL");
  await ended;
}

describe.skipIf(lacks("redis-server"))("a cluster with keepAlive", () => {
  test("hands each call that outlived its program to an equal call of the next, and to no other", async () => {
    folder = project({ "setting.txt": "old" });
    const calls = (version) => `
      class Point { constructor(x) { this.x = x; } twice() { return 2 * this.x; } }
      const running = app(async (bytes) => { note("running"); await gate("late"); return [new Point(bytes[5]), new Uint8Array(3e6).fill(7)]; })(new Uint8Array(3e6).fill(4));
      const finished = app(async () => { note("finished"); await gate("early"); return (x) => x + 1; })();
      const edited = app(async () => { note("edited"); await gate("early"); return ${version}; })();
      const reader = app(async () => { const text = fs.readFileSync("setting.txt", "utf8"); note("reader"); await gate("early"); return text; })();
      const writer = bashApp((to) => sh\`echo a >> \${to}; echo writer >> log; until [ -e late ]; do sleep 0.02; done; echo b >> \${to}\`)(output("out.txt"));
      const rival = app(async (to) => { fs.writeFileSync(String(to), "${version}"); note("rival"); if (${version} === 1) { await gate("late"); fs.writeFileSync(String(to), "late"); } })(output("rival.txt"));`;
    const first = script(`${calls(1)}
      await bashApp(() => "echo $$ > uncached; exec sleep 600", { cache: false })();`);
    await expect.poll(() => [linesOf(at("log")).length, linesOf(at("uncached")).length]).toEqual([6, 1]);
    const second = await script("await app(() => 1)();").ended;
    expect(second.stderr).toContain(`is in use by another kernel, process ${first.child.pid}`);
    await kill(first);
    await expect.poll(() => isAlive(linesOf(at("uncached"))[0])).toBe(false);

    open(at("early"));
    await expect.poll(listed).toMatchObject([{ name: "big", running: 3, finished: 3 }]);
    fs.writeFileSync(at("setting.txt"), "new");
    const other = await script("await app(() => 1)();", "keepAlive: 1, prefetch: 1").ended;
    expect(other.stderr).toMatch(/started with other options.*still has 6 tasks/);

    const next = script(`${calls(2)}
      const early = [(await finished)(1), await edited, await reader, await rival];
      fs.writeFileSync("late", "");
      const [[point, bytes]] = [await running, await writer];
      console.log(JSON.stringify([...early, point instanceof Point && point.twice(), bytes[2e6]]));`);
    expect(await next.ended).toMatchObject({ stdout: '[2,2,"new",null,8,7]\n', stderr: "" });
    expect([linesOf(at("out.txt")), linesOf(at("rival.txt"))]).toEqual([["a", "b"], ["2"]]);
    const ran = ["edited", "edited", "finished", "reader", "reader", "rival", "rival", "running", "writer"];
    expect(linesOf(at("log")).sort()).toEqual(ran);

    const again = script(`${calls(2)}
      const all = [running, finished, writer];
      console.log((await Promise.all(all), all.map((each) => each.origin)).join());`);
    expect((await again.ended).stdout).toBe("cache,cache,cache\n");
  });

  test("keeps its secrets, and ends when it is idle, stopped or shut down", async () => {
    folder = project();
    const pid = "console.log(await app(() => process.pid, { cache: false })());";
    const start = async (body, options) => {
      const pilot = Number((await script(body, options).ended).stdout);
      return [pilot, ...keptFolders().map((each) => each.report().process.pid)];
    };
    const isGone = (pids) => expect.poll(() => [pids.filter(isAlive), keptFolders()]).toEqual([[], []]);

    const kept = await start(pid, 'keepAlive: 600_000, name: "mine"');
    const { url, key } = keptFolders()[0].report().access;
    const [table, doctor] = await Promise.all([cli(folder, ["clusters"]), cli(folder, ["doctor"])]);
    expect(table.stdout).toMatch(/\nmine +local +\S+ +1 +0 +0 +idle, ends in /);
    expect(doctor.stdout).toMatch(/Clusters +mine \(local, 1 block\) is idle/);
    const visible = printed("ps", "-eww", "-o", "args") + fs.readFileSync(`/proc/${kept[1]}/environ`, "utf8");
    expect([key, new URL(url).password].filter((secret) => visible.includes(secret))).toEqual([]);
    expect(fs.statSync(keptFolders()[0].path).mode & 0o777).toBe(0o700);
    expect((await cli(folder, ["clusters", "stop", "other"])).stderr).toContain("There are: mine.");

    expect(await start(pid, 'keepAlive: 0, name: "mine"'), "the same pilot and keeper").toEqual(kept);
    await isGone(kept);

    const stopped = await start(pid);
    expect((await cli(folder, ["clusters", "stop", "big"])).code).toBe(0);
    await isGone(stopped);
    await isGone(await start(`${pid} await shutdown();`));
  });

  const keeper = () => keptFolders()[0].report().process.pid;
  test.each([
    ["it is stopped", () => cli(folder, ["clusters", "stop", "big"])],
    ["its keeper is killed", () => process.kill(keeper(), "SIGKILL")],
  ])("settles its running tasks when %s, and starts anew for the next", async (_, breakIt) => {
    folder = project();
    const { ended } = script(`
      const held = app(async () => { note("running"); await gate("never"); })();
      console.log(await held.then(() => "done", (error) => error.name));
      console.log(await app(() => "again")());
      await shutdown();`);
    await expect.poll(() => linesOf(at("log"))).toEqual(["running"]);
    await breakIt();
    expect((await ended).stdout).toMatch(/^(ProviderError|WorkerLost)\nagain\n$/);
    expect(linesOf(at("log"))).toEqual(["running"]);
  });

  test("starts anew for the next task when its block is seen to end before its keeper", async () => {
    folder = project();
    const provider = `(globalThis.provider = providers.local())`;
    const { ended } = script(
      `const held = app(async () => { note("running"); await gate("never"); })();
      held.catch(() => {});
      await gate("keeper");
      provider.status = async (ids) => {
        delete provider.status;
        process.kill(Number(fs.readFileSync("keeper", "utf8")), "SIGKILL");
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
        return { [ids[0]]: { state: "failed" } };
      };
      console.log(await held.then(() => "done", (error) => error.name));
      console.log(await app(() => "again")());
      await shutdown();`,
      undefined,
      provider,
    );
    await expect.poll(() => linesOf(at("log"))).toEqual(["running"]);
    fs.writeFileSync(at("keeper.new"), String(keeper()));
    fs.renameSync(at("keeper.new"), at("keeper"));
    expect((await ended).stdout).toBe("WorkerLost\nagain\n");
  });

  test("is shown at work after a restart, and its tasks are not said to be cancelled", async () => {
    folder = project();
    const first = await Kernel.start(folder);
    await first.run(`${IMPORT_ALL} ${GATE} import { cluster, providers } from "tslab-flow";
      configure({ executors: { big: cluster({ provider: providers.local(), workersPerNode: 1, keepAlive: 600_000 }) } });`);
    const cell = await first.run(`void app(() => gate("never"), { cache: true })();`);
    await expect.poll(() => cell.view.groups[0].counts).toEqual({ running: 1 });
    await first.stop();
    const page = new Page(await Kernel.start(folder));
    const status = () =>
      page.ask({ method: "page", notebook: "n.ipynb", isWatched: true }).then(() => page.status);
    await expect.poll(status).toMatchObject({ kept: [{ name: "big", running: 1 }] });
    expect([cell.view.groups[0].counts, page.status.otherRuns[0].counts]).toEqual([
      { running: 1 },
      { running: 1 },
    ]);
  });

  test.skipIf(lacksSsh())("keeps its tunnel", async () => {
    folder = project();
    const { configFile } = await serveSsh();
    const workerInit = `export PATH=${path.dirname(process.execPath)}:$PATH`;
    const provider = `providers.ssh(${JSON.stringify({ hosts: ["alpha"], configFile, tunnel: true, workerInit })})`;
    const run = () =>
      script(
        'console.log(await app(async () => (note("ran"), await gate("door"), 42))());',
        `keepAlive: 600_000, workingDir: ${JSON.stringify(at("far"))}`,
        provider,
      );
    const first = run();
    await expect.poll(() => linesOf(at("log"))).toEqual(["ran"]);
    await kill(first);
    open(at("door"));
    expect([(await run().ended).stdout, linesOf(at("log"))]).toEqual(["42\n", ["ran"]]);
  });

  test.skipIf(lacksSlurm())(
    "on Slurm gives a new kernel the result from the same job, computed once",
    async () => {
      folder = project();
      await serveSlurm();
      const cells = [
        `${IMPORT_ALL} import { cluster, providers } from "tslab-flow"; ${GATE}`,
        `configure({ executors: { big: cluster({ provider: providers.slurm({ pollInterval: 500 }), workersPerNode: 1, name: "fit", keepAlive: 600_000 }) } });
      const fit = app(async (to: any) => {
        fs.appendFileSync("log", process.env.SLURM_JOB_ID + "\\n");
        fs.appendFileSync(String(to), "begun ");
        await Promise.all([gate("door"), new Promise((r) => setTimeout(r, ${sized(0, 60_000)}))]);
        fs.appendFileSync(String(to), "ended");
        return process.env.SLURM_JOB_ID;
      }, { cache: true });`,
      ];
      const kernels = await Promise.all([1, 2, 3].map(() => Kernel.start(folder)));
      await Promise.all(kernels.map((kernel) => kernel.run(...cells)));
      const call = 'console.log(await fit(output("model.txt")))';
      const join = async (kernel) => {
        const cell = kernel.submit(call);
        await expect.poll(() => cell.view?.groups[0].counts).toMatchObject({ running: 1 });
        await expect.poll(() => linesOf(at("model.txt"))).toEqual(["begun "]);
        cell.done.catch(() => {});
        return cell;
      };
      await join(kernels[0]);
      await kernels[0].kill();
      // As Jupyter restarts a kernel.
      const interrupted = await join(kernels[1]);
      kernels[1].interrupt();
      await interrupted.done;
      await kernels[1].stop();
      const last = await join(kernels[2]);
      open(at("door"));
      await last.done;
      const jobs = () => printed("squeue", "-h", "-o", "%i");
      expect([last.stdout, last.stderr, fs.readFileSync(at("log"), "utf8")]).toEqual([
        jobs(),
        expect.not.stringContaining("model.txt"),
        jobs(),
      ]);
      expect(linesOf(at("model.txt"))).toEqual(["begun ended"]);
      await kernels[2].run("await shutdown()");
      await expect.poll(jobs).toBe("");
    },
  );
});
