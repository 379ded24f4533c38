// What Linux can show of other systems. Windows itself is in windows.test.ts.
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { once } from "node:events";
import { expect, test } from "vitest";
import { kernelCommand } from "../../dist/cli/setup/install.js";
import { project, ROOT, tempFolder, writeFiles } from "../helpers/folders";
import { IMPORT_ALL, Kernel } from "../helpers/kernel";
import { CLI, lacks, run, runScript } from "../helpers/processes";

const pretending = (code) => ["--import", `data:text/javascript,${encodeURIComponent(code)}`];

test.skipIf(lacks("gcc"))(
  "a Mac knows its processes and their folders after its name has changed",
  async () => {
    const cwd = writeFiles(tempFolder(), {
      "uuid.c": "int gethostuuid(unsigned char *id, void *wait) { id[0] = 7; return 0; }",
    });
    await run("gcc", ["-shared", "-fPIC", "-o", "uuid.so", "uuid.c"], { cwd });
    const onMac = async (host, code) => {
      const program = `require("koffi"); Object.defineProperty(process, "platform", { value: "darwin" });
      require("os").hostname = () => "${host}";
      const { ownMark, isRunning, hostOf } = require("./dist/support/system/process-mark.js");
      const { ownStem, isAbandoned } = require("./dist/codec/blobs/folders.js");
      console.log(JSON.stringify(${code}))`;
      const env = { LD_PRELOAD: path.join(cwd, "uuid.so") };
      return (await run(process.execPath, ["-e", program], { cwd: ROOT, env })).stdout;
    };
    const left = await onMac("at-home.local", "[ownMark(), ownStem()]");
    const asking = `(([mark, stem]) => [isRunning(mark), isAbandoned(stem), hostOf(mark)])(${left})`;
    expect(JSON.parse(await onMac("dhcp-17.campus", asking))).toEqual([false, true, "at-home.local"]);
  },
);

test("where libsql has no build, apps run, and the warning says so", async () => {
  const { stdout, stderr } = await runScript(
    `import { app } from "tslab-flow"; console.log(await app(() => 42, { cache: true })());`,
    { flags: pretending('Object.defineProperty(process, "arch", { value: "ppc64" })') },
  );
  expect([stdout, stderr]).toEqual([
    "42\n",
    expect.stringContaining("libsql cannot be loaded on linux-ppc64"),
  ]);
  expect(stderr).not.toContain("disk");
});

test("doctor says when Node is newer than any that CI runs", async () => {
  const tested = fs.readFileSync(path.join(ROOT, ".ci/run"), "utf8").match(/(?<=NODE_VERSION=)\d+/g);
  const newest = Math.max(...tested);
  const flags = pretending(`Object.defineProperty(process.versions, "node", { value: "${newest + 1}.0.0" })`);
  const { stdout } = await run(process.execPath, [...flags, CLI, "doctor"], { cwd: project() });
  expect(stdout).toMatch(new RegExp(`note +Node .*newer than any.*\\n.*use Node ${newest}\\.`));
});

test("cached cells that declare nothing have names of their own under VS Code's ids", async () => {
  const kernel = await Kernel.start();
  await kernel.run(IMPORT_ALL);
  for (const cell of ["W1sZmlsZQ%3D%3D", "W2sZmlsZQ%3D%3D"])
    await kernel.attempt(`// @cache\nconsole.log("${cell}")`, `vscode-notebook-cell:/home/a.ipynb#${cell}`);
  const { stdout } = await run(process.execPath, [CLI, "cache", "list"], { cwd: kernel.folder });
  expect(stdout.match(/cell \S+/g).sort()).toEqual(["cell W1sZmlsZ", "cell W2sZmlsZ"]);
});

test("a kernel whose port is taken ends, and says why", async () => {
  const server = net.createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const ports = ["shell", "iopub", "control", "stdin", "hb"].map((name) => [
    `${name}_port`,
    server.address().port,
  ]);
  const connection = { transport: "tcp", ip: "127.0.0.1", key: "k", ...Object.fromEntries(ports) };
  const [program, ...args] = kernelCommand("tslab");
  const cwd = project({ "connection.json": JSON.stringify(connection) });
  const { code, stderr } = await run(program, [...args, "connection.json"], { cwd }).finally(() =>
    server.close(),
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining("cannot listen: Address already in use")]);
});

test("a kernel binds its sockets at once, so that no message finds one half bound", async () => {
  const folder = project();
  await run("mkfifo", ["never"], { cwd: folder });
  const [node, ...args] = kernelCommand("tslab");
  // Whatever is left to the background never ends.
  const command = [node, "--require", "./block.cjs", ...args];
  writeFiles(folder, { "block.cjs": 'require("fs").open("never", () => {});' });
  const kernel = await Kernel.start(folder, { command, env: { UV_THREADPOOL_SIZE: "1" } });
  expect((await kernel.client.request("kernel_info_request", {}).done).implementation).toBe("tslab");
  await kernel.kill();
});
