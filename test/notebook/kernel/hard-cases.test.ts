import { expect, test } from "vitest";
import { kernelCommand } from "../../../dist/cli/setup/install.js";
import { project } from "../../helpers/folders";
import { IMPORT_ALL, Kernel } from "../../helpers/kernel";
import { canMount } from "../../helpers/processes";

test("an app that eats all memory under processes() fails, and the kernel lives", async () => {
  const kernel = await Kernel.start(project(), { env: { NODE_OPTIONS: "--max-old-space-size=500" } });
  const cell = await kernel.run(
    `${IMPORT_ALL} configure({ executors: { only: processes({ workers: 1 }) } });`,
    `const eat = app(() => { for (const all = []; ; ) all.push(new Array(1e6).fill(1.5)); });
    console.log(await eat().catch((error) => error.code), await app(() => "alive")());`,
  );
  expect(cell.stdout).toBe("WorkerLost alive\n");
});

test("a cached join app that asks for its own result names the cycle", async () => {
  const kernel = await Kernel.start();
  const cell = await kernel.run(
    IMPORT_ALL,
    `const loop: any = joinApp((n: number) => loop(n), { cache: true });
    console.log(await loop(1).catch((error) => error.message));`,
  );
  expect(cell.stdout).toMatch(/loop[^]*→[^]*loop/);
});

test.skipIf(!canMount())("a read-only disk costs one warning and no result", async () => {
  const folder = project({ ".tslab-flow/.keep": "" });
  const mounting = 'mount -t tmpfs -o ro none .tslab-flow && exec "$@"';
  const command = ["unshare", "-rm", "/bin/sh", "-c", mounting, "sh", ...kernelCommand("tslab")];
  const kernel = await Kernel.start(folder, { command });
  const cell = await kernel.run(
    IMPORT_ALL,
    "const next = app((n: number) => n + 1, { cache: true }); console.log(await next(await next(1)));",
  );
  expect([cell.stdout, cell.stderr]).toEqual([
    "3\n",
    expect.stringMatching(/^tslab-flow warning: the cache .*\n$/),
  ]);
});
