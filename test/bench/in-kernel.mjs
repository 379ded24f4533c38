import { kernelCommand } from "../../dist/cli/setup/install.js";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";

/** Milliseconds for a whole cell of tasks that use a helper and a constant from other cells, less those for an empty one. */
export async function cellTime(folder, display, count = 50_000) {
  const kernel = await KernelClient.start(kernelCommand("tslab"), folder);
  const time = async (code) => {
    const startedAt = performance.now();
    if ((await kernel.execute(code).done).status !== "ok") throw new Error(`This cell failed: ${code}`);
    return performance.now() - startedAt;
  };
  await time(
    `import { app, configure, threads } from "tslab-flow"; configure({ display: "${display}", executors: { t: threads({ workers: 2 }) } });`,
  );
  await time("const step = 1;");
  await time("const helper = (x: number) => x + step;");
  await time(
    "const small = app((x: number) => helper(x) * step); const calls = (n: number) => Promise.all(Array.from({ length: n }, (_, x) => small(x)));",
  );
  await time("void (await calls(5000))");
  const compiling = Math.min(await time("void (await calls(0))"), await time("void (await calls(0)); "));
  const whole = await time(`void (await calls(${count}))`);
  await kernel.shutdown();
  return whole - compiling;
}
