import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { project } from "../helpers/folders";
import { lacks, run, runScript } from "../helpers/processes";

test("a failure that nobody awaits goes to stderr, once for its kind, with a non-zero exit", async () => {
  const { code, stderr } = await runScript(
    `import { app } from "tslab-flow";\nconst bad = app((n) => { throw new Error("lost " + n); });\nfor (let n = 0; n < 50; n++) bad(n);`,
  );
  expect([code, stderr.match(/nothing awaited it/g).length]).toEqual([1, 1]);
  expect(stderr).toMatch(
    /Error: lost \d+\n {4}at script.mjs:2:32[^]*Called at script.mjs:3:30[^]*50 tasks failed this way/,
  );
});

test("a failure that is caught, however late, or cancelled is quiet", async () => {
  const outcome = await runScript(`import { app, waitAll } from "tslab-flow";
    const bad = app(() => null.x)(); app(() => 1)().cancel();
    await waitAll(); await new Promise((r) => setTimeout(r, 200)); await app((x) => x)(bad).catch(() => {});`);
  expect(outcome).toMatchObject({ code: 0, stdout: "", stderr: "" });
});

test("a script goes on after a shutdown that meets a worker as it becomes ready", async () => {
  const outcome = await runScript(`import { app, shutdown } from "tslab-flow";
    for (let round = 0; round < 3; round++) {
      app(() => 1)().catch(() => {});
      await new Promise(setImmediate);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
      await shutdown();
    }
    console.log("after");`);
  expect(outcome).toMatchObject({ code: 0, stdout: "after\n" });
});

test("a failure that a join app lets through is still reported", async () => {
  const { code, stderr } = await runScript(
    `import { app, joinApp } from "tslab-flow"; joinApp(async () => await app(function inner() { null.x; })())();`,
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining("Task: inner()")]);
});

test("error.stack follows a local module's source map", async () => {
  const ts = createRequire(import.meta.url)("typescript");
  const source =
    "interface A {\n  a: 1;\n}\n\nexport function deep(): A {\n  throw new Error('mapped');\n}\n";
  const { outputText, sourceMapText } = ts.transpileModule(source, {
    fileName: "lib.ts",
    compilerOptions: { sourceMap: true, module: "commonjs", target: "es2022" },
  });
  const folder = project({ "lib.ts": source, "lib.js": outputText, "lib.js.map": sourceMapText });
  const { stdout } = await runScript(
    `const { app } = require("tslab-flow"), { deep } = require("./lib");\napp(() => deep())().catch((error) => console.log(error.stack));`,
    { folder, name: "main.cjs" },
  );
  expect(stdout).toMatch(
    /^Error: mapped\n {4}at deep \(lib\.ts:6:9\)\n.*\n {6}> 6 \| {3}throw new Error\('mapped'\);[^]*Called at main\.cjs:2[^]*Task: app\(\), attempt 1, on processes\/0/,
  );
});

const WITH_PROGRESS = `import { app, configure } from "tslab-flow"; configure({ display: "progress" });
  const nap = app((n) => new Promise((r) => setTimeout(r, 300, n)), { cache: true });
  await nap.map([1, 1]); await nap(1); console.log("end");`;

test("progress is a plain job log when output is not a terminal", async () => {
  const { stderr, stdout } = await runScript(WITH_PROGRESS);
  expect(stdout).toBe("end\n");
  expect(stderr).toMatch(
    /^ran +nap\(1\) +\d+ ms\nattached +nap\(1\)\nreused +nap\(1\) +saved \d+ ms\n3 tasks: 1 ran, 1 reused, 1 attached; saved .*\n$/,
  );
});

test.skipIf(lacks("script", "bsdutils"))("progress is live bars in a terminal", async () => {
  const { stdout } = await run("script", ["-qec", `"${process.execPath}" script.mjs`, "/dev/null"], {
    cwd: project({ "script.mjs": WITH_PROGRESS }),
  });
  expect(stdout).toMatch(/nap ░+ 0\/2[^]*\[2K[^]*end[^]*nap █+ 3\/3/);
});

test("a script that runs a task loads none of the large packages", async () => {
  const { stdout } = await runScript(
    `const { app } = require("tslab-flow");
    app(() => 1)().then(() => console.log(Object.keys(require.cache).filter((file) => /node_modules.(typescript|bullmq|ioredis|@hpcc-js|zeromq)\\b/.test(file))));`,
    { name: "script.cjs" },
  );
  expect(stdout).toBe("[]\n");
});
