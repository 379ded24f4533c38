// With WINE=1, as root, and Debian's libwine, wine64 and libz-mingw-w64.
import { beforeAll, describe, expect, test } from "vitest";
import { onWindows, prepareWindows } from "../helpers/wine";

const HEAD = `import fs from "node:fs";
  import { spawn } from "node:child_process";
  import { createRequire } from "node:module";
  import { setTimeout as sleep } from "node:timers/promises";
  import { app, bashApp, cluster, configure, file, output, processes, providers, pythonApp, sh, shutdown, threads } from "tslab-flow";
  const say = (...values) => console.log(JSON.stringify(values));
  const why = (future) => future.then(() => "no error", (error) => error.message);`;

describe.runIf(process.env.WINE)("Windows' Node, under Wine", () => {
  let windows;
  beforeAll(async () => void (windows = await prepareWindows()), 900_000);

  async function said(body, options) {
    const { stdout, stderr } = await windows.runScript(`${HEAD}\n${body}`, options);
    expect(stdout, stderr).toMatch(/^\[.*\]\n$/);
    return JSON.parse(stdout);
  }

  test.each(["processes", "threads"])(
    "%s pass large values on, and ignore the case of a variable",
    async (kind) => {
      expect(
        await said(`configure({ cache: true, executors: { main: ${kind}({ workers: 2 }) } });
        const big = app(() => new Float64Array(3e6).fill(2))();
        const sum = await app((values) => values.reduce((a, b) => a + b))(big);
        const read = app(() => [process.env.Mixed, process.env.MIXED, process.env.mixed, "path" in process.env]);
        process.env.Mixed = "old";
        const before = await read();
        process.env.MIXED = "new";
        say(sum, before, await read());`),
      ).toEqual([6e6, ["old", "old", "old", true], ["new", "new", "new", true]]);
    },
  );

  test("the cache hits, and misses when a file that was read has changed", async () => {
    expect(
      await said(
        `const read = app(() => [fs.readFileSync("data/a.txt", "utf8"), Math.random()], { cache: true });
        const first = await read();
        await shutdown();
        const second = await read();
        fs.writeFileSync("data/a.txt", "two");
        say(first[0], first[1] === second[1], (await read())[0]);`,
        { files: { "data/a.txt": "one" } },
      ),
    ).toEqual(["one", true, "two"]);
  });

  test("a task that is out of time ends with all that it started", async () => {
    expect(
      await said(`const beat = "setInterval(() => fs.appendFileSync('beats', '.'), 20)";
        const hang = app((code) => { spawn(process.execPath, ["-e", code], { detached: true, stdio: "ignore" }); for (;;); }, { timeout: 8000 });
        const message = await why(hang(beat));
        await sleep(1000);
        const { size } = fs.statSync("beats");
        await sleep(500);
        say(message, fs.statSync("beats").size - size);`),
    ).toEqual([expect.stringContaining("time"), 0]);
  });

  test("Python apps take large values, print, and fail with their own errors", async () => {
    expect(
      await said(
        `const [total, broken] = ["total", "broken"].map((name) => pythonApp("work.py", name));
        say(await total(new Float64Array(1e6).fill(2), "é\\r\\n"), await why(broken()));`,
        {
          files: {
            "work.py": "def total(values, text):\n  return [sum(values), text]\ndef broken():\n  1 / 0\n",
          },
          env: { WINEPATH: onWindows(windows.python) },
        },
      ),
    ).toEqual([[2e6, "é\r\n"], expect.stringContaining("division by zero")]);
  });

  // It cannot fork under Wine 8, so these commands are its own.
  test("shell apps run in the bash that Git has", async () => {
    expect(
      await said(
        `const copy = bashApp((from, to) => sh\`read -r line < \${from}; echo "$line" > \${to}; read -r more; echo "$more" \${'"é" \\\\'}\`, { stdin: "in\\n" });
        const { stdout } = await copy(file("it's here.txt"), output("out/copy.txt"));
        say(stdout, fs.readFileSync("out/copy.txt", "utf8"), await why(bashApp(() => "true\\nfalse\\necho on")()));`,
        { files: { "it's here.txt": "words\n" }, env: { WINEPATH: onWindows(windows.bash) } },
      ),
    ).toEqual(['in "é" \\\n', "words\n", expect.stringContaining("`false`, on line 2, failed")]);
  });

  test("what cannot work says what to install", async () => {
    expect(
      await said(`const shell = await why(bashApp(() => "true")());
        configure({ executors: { big: cluster({ provider: providers.local() }) } });
        say(shell, await why(app(() => 1)()));`),
    ).toEqual([expect.stringContaining("Install Git for Windows"), expect.stringContaining("WSL")]);
  });

  test("Jupyter's event stops a busy cell, and a cached cell is restored in the next kernel", async () => {
    expect(
      await said(`const require = createRequire(import.meta.url);
        const own = (name) => require(require.resolve("tslab-flow").replace(/[\\w.]+$/, name));
        const kernel32 = require("koffi").load("kernel32.dll");
        const inheritable = Buffer.from(new Uint32Array([24, 0, 0, 0, 1, 0]).buffer);
        const event = kernel32.func("intptr_t CreateEventA(void*, int, int, void*)")(inheritable, 0, 0, null);
        async function start() {
          const kernel = await own("cli/jobs/kernel-client.js").KernelClient.start(
            own("cli/setup/install.js").kernelCommand("tslab"), ".", { ...process.env, JPY_INTERRUPT_EVENT: event });
          let text = "";
          kernel.messages.subscribe(({ content }) => (text += content.text ?? ""));
          const run = async (code) => ((text = ""), await kernel.execute(code, code).done, await sleep(300), text);
          await run('import { app } from "tslab-flow"; import * as fs from "fs";');
          return [kernel, run, await run("// @cache\\nconst drawn = await app(() => Math.random())(); console.log(drawn);")];
        }
        const [first, run, drawn] = await start();
        const busy = run('fs.writeFileSync("begun", ""); for (;;);');
        while (!fs.existsSync("begun")) await sleep(50);
        kernel32.func("int SetEvent(intptr_t)")(event);
        const [stopped, kept] = [await busy, await run("console.log(drawn)")];
        await first.shutdown();
        const [second, , restored] = await start();
        await second.shutdown();
        say(drawn, stopped, kept === drawn, restored === drawn);`),
    ).toEqual([expect.stringMatching(/^0\.\d+\n$/), expect.stringMatching(/stop|interrupt/i), true, true]);
  });
});
