import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { freePorts } from "../../dist/support/system/ports.js";
import { project, tempFolder, writeFiles } from "../helpers/folders";
import { hasProc, markProcesses } from "../helpers/marked";
import { CLI, start } from "../helpers/processes";

const KERNEL = "--config-path";
const CHILD = 'require("child_process").spawn("sleep", ["600"], { stdio: "ignore" }).unref();';
const SPIN = `${CHILD} require("fs").writeFileSync("begun", String(process.pid)); for (;;);`;

function command(args, cells = [], env = {}) {
  const notebook = {
    nbformat: 4,
    nbformat_minor: 5,
    metadata: {},
    cells: cells.map((source, n) => ({ cell_type: "code", id: `c${n}`, metadata: {}, source })),
  };
  const [folder, temp, marked] = [
    project({ "n.ipynb": JSON.stringify(notebook) }),
    tempFolder(),
    markProcesses(),
  ];
  const options = { cwd: folder, detached: true, env: { ...marked.env, TMPDIR: temp, ...env } };
  return {
    ...start(process.execPath, [CLI, ...args], options),
    marked,
    read: (name) => fs.readFileSync(path.join(folder, name), "utf8"),
    leftovers: () => [
      ...marked.list(),
      ...fs.readdirSync(temp).filter((name) => name.startsWith("tslab-flow")),
    ],
  };
}

describe.skipIf(!hasProc)("nothing is left behind", () => {
  test.each([
    ["run n.ipynb", "SIGTERM"],
    ["run n.ipynb", "SIGKILL"],
    ["doctor", "SIGHUP"],
  ])("by `%s` on %s while its kernel starts", async (args, signal) => {
    const { child, marked, leftovers } = command(args.split(" "), [SPIN]);
    await expect.poll(() => marked.has(KERNEL)).toBe(true);
    child.kill(signal);
    await expect.poll(leftovers).toEqual([]);
  });

  test("by `run` on SIGHUP, which saves the notebook and goes no further", async () => {
    const args = ["run", "n.ipynb", "--allow-errors", "--out", "out.ipynb"];
    const { child, ended, read, leftovers } = command(args, [SPIN, "1"]);
    await expect.poll(() => read("begun")).not.toBe("");
    child.kill("SIGHUP");
    await expect.poll(leftovers).toEqual([]);
    expect(await ended).toMatchObject({
      code: 129,
      stderr: expect.stringContaining("Stopped by SIGHUP: n.ipynb"),
    });
    expect(JSON.parse(read("out.ipynb")).cells[1].execution_count).toBeNull();
  });

  test("by `run` on SIGKILL, though the kernel's whole group is stopped", async () => {
    const { child, read, leftovers } = command(["run", "n.ipynb"], [SPIN]);
    await expect.poll(() => read("begun")).not.toBe("");
    process.kill(-Number(read("begun")), "SIGSTOP");
    child.kill("SIGKILL");
    await expect.poll(leftovers).toEqual([]);
  });

  test("by a `run` that succeeds, whose kernel has the whole environment", async () => {
    const cell = `${CHILD} console.log(process.env["odd-name.x"])`;
    const { ended, leftovers } = command(["run", "n.ipynb"], [cell], { "odd-name.x": "kept" });
    expect(await ended).toMatchObject({ code: 0, stdout: "kept\n" });
    await expect.poll(leftovers).toEqual([]);
  });

  test("by `lab` on SIGKILL to its whole group", async () => {
    const [[port], home] = [await freePorts(1), tempFolder()];
    const { child, marked, leftovers } = command(
      [
        "lab",
        "--no-tutorials",
        "--no-browser",
        "--ip=127.0.0.1",
        `--port=${port}`,
        "--IdentityProvider.token=test",
        "--LabApp.extension_manager=readonly",
      ],
      [],
      { JUPYTER_CONFIG_DIR: home, JUPYTER_DATA_DIR: home, JUPYTER_RUNTIME_DIR: `${home}/runtime` },
    );
    const ask = (route, options) => fetch(`http://127.0.0.1:${port}/api/${route}?token=test`, options);
    await expect.poll(() => ask("status")).toMatchObject({ ok: true });
    await ask("kernels", { method: "POST", body: '{ "name": "tslab" }' });
    await expect.poll(() => marked.has(KERNEL)).toBe(true);
    process.kill(-child.pid, "SIGKILL");
    await expect
      .poll(() => [
        ...leftovers(),
        ...fs.readdirSync(`${home}/runtime`).filter((name) => name.endsWith(".json")),
      ])
      .toEqual([]);
  });

  test("by `lab` on SIGKILL while it installs JupyterLab", async () => {
    const programs = writeFiles(tempFolder(), { python3: "#!/bin/sh\n/bin/sleep 600\n" });
    fs.chmodSync(path.join(programs, "python3"), 0o755);
    const { child, marked, leftovers } = command(["lab", "--no-tutorials"], [], { PATH: programs });
    await expect.poll(() => marked.has("sleep 600")).toBe(true);
    child.kill("SIGKILL");
    await expect.poll(leftovers).toEqual([]);
  });
});
