import { expect, test } from "vitest";
import { project } from "../../helpers/folders";
import { IMPORT_ALL, Kernel } from "../../helpers/kernel";

const define = (factor) => `const fit = app((x: number) => x * ${factor}, { cache: true });`;
const reasonsOf = async (kernel, items) =>
  kernel.value(`(async () => { const all: string[] = [];
    for (const x of ${JSON.stringify(items)}) { const f = fit(x); await f; all.push((await explain(f)).reason); }
    return all; })()`);

test("a reason compares an app with what its own notebook had stored before the cell ran", async () => {
  const folder = project();
  const [first, second] = await Promise.all(
    ["first.ipynb", "second.ipynb"].map((name) => Kernel.start(folder, { env: { JPY_SESSION_NAME: name } })),
  );
  await Promise.all([first.run(IMPORT_ALL, define(2)), second.run(IMPORT_ALL, define(3))]);
  expect(await reasonsOf(first, [1, 2, 3])).toEqual(["new", "new", "new"]);
  await first.run("await shutdown()");
  expect(await reasonsOf(second, [1, 4])).toEqual(["new", "new"]);
  expect(await reasonsOf(second, [1, 5])).toEqual(["hit", "argument"]);
  await second.run("await shutdown()");

  await first.run(define(4));
  expect(await reasonsOf(first, [1, 6, 7])).toEqual(["code", "code", "code"]);

  // Nothing is named after the variable in which tslab keeps a cell's last value.
  expect((await first.run("app(() => 1)")).stdout).toBe("[App: app]\n");
});
