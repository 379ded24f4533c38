// Settings of packages and patches of built-ins reach apps through `setup`, and are warned of outside it.
import { beforeAll, describe, expect, test } from "vitest";
import { project } from "../support/folders";
import { Kernel } from "../support/kernel";
import { runScript } from "../support/processes";

const PACKAGES = ["dayjs", "luxon", "@types/luxon", "decimal.js"];
const IMPORTS = `import dayjs from "dayjs";
  import customParseFormat from "dayjs/plugin/customParseFormat";
  import { DateTime, Settings } from "luxon";
  import Decimal from "decimal.js";`;

const CASES = {
  "dayjs.extend(customParseFormat)": `dayjs("03/04/2024", "DD/MM/YYYY").month()`,
  'Settings.defaultZone = "Asia/Tokyo"': "DateTime.fromMillis(0).hour",
  "Decimal.set({ precision: 5 })": "new Decimal(1).div(3).toString()",
  "Math.random = () => 0.25": "Math.random()",
  'globalThis.fetch = async () => new Response("stub")': `fetch("data:,real").then((response) => response.text())`,
  "(Set.prototype as any).toJSON = function () { return [...this]; }": "JSON.stringify(new Set([1]))",
};

async function start(folder = project({}, PACKAGES)) {
  const kernel = await Kernel.start(folder);
  await kernel.run(`import { app, explain, setup } from "tslab-flow";`, IMPORTS);
  return kernel;
}

const compare = (expression) =>
  `console.log(JSON.stringify([await (${expression}), await app(() => ${expression}, { name: "probe" })()]))`;
const warningsOf = ({ stderr }) => stderr.split("\n").filter(Boolean);

test("outside setup, each statement gets one warning that names it; inside, the same answer and none", async () => {
  const kernel = await start();
  for (const [statement, expression] of Object.entries(CASES)) {
    expect(warningsOf(await kernel.run(compare(expression)))).toEqual([]);
    await kernel.run(statement);
    expect(warningsOf(await kernel.run("await app((x: number) => x + 1)(1)"))).toEqual([]);
    const [warning, ...others] = warningsOf(
      await kernel.run(`${compare(expression)}; ${compare(expression)}`),
    );
    expect([warning, others]).toEqual([expect.stringMatching(/\(Cell \d+.*"probe".*setup\(/), []]);
    expect(warning).toContain(`\`${statement}\``);

    await kernel.run(`setup(() => { ${statement}; })`);
    const mended = await kernel.run(compare(expression));
    const [direct, inApp] = JSON.parse(mended.stdout);
    expect([inApp, mended.stderr]).toEqual([direct, ""]);
  }
});

describe("setup", () => {
  let kernel;
  const APPS = `const third = app(() => new Decimal(1).div(3).toString(), { cache: true });
    const year = app(() => dayjs(1e10).year(), { cache: true });
    const both = async () => { const all = [third(), year()]; return [await all[0], ...(await Promise.all(all), all.map((f) => f.origin))]; };`;
  beforeAll(async () => {
    kernel = await start();
    await kernel.run(APPS);
  });

  test("counts in the keys of the apps that it can affect, after a restart too", async () => {
    await kernel.attempt("setup(() => Decimal.set({ precision: 3 }))", "settings");
    expect(await kernel.value("both()")).toEqual(["0.333", "ran", "ran"]);
    await kernel.attempt("setup(() => Decimal.set({ precision: 4 }))", "settings");
    expect(await kernel.value("explain(third())")).toEqual({
      reason: "capture",
      detail: expect.stringMatching(/^setup\(\), Cell \d+, changed$/),
    });
    expect(await kernel.value("both()")).toEqual(["0.3333", "cache", "cache"]);
    const next = await start(kernel.folder);
    await next.run(APPS, "setup(() => Decimal.set({ precision: 3 }))");
    expect(await next.value("both()")).toEqual(["0.333", "cache", "cache"]);
  });

  test("is replaced when its cell runs again, and no worker keeps the old effect", async () => {
    const marks =
      "Promise.all([1, 2, 3, 4].map(app(() => Object.keys(globalThis).filter((name) => name.startsWith('mark')).join())))";
    for (const [code, wanted] of [
      ["markA", "markA"],
      ["markB", "markB"],
      ["", ""],
    ]) {
      await kernel.attempt(code ? `setup(() => { (globalThis as any).${code} = 1; })` : "0", "marks");
      expect(await kernel.value(marks)).toEqual(Array(4).fill(wanted));
    }
  });

  test("is not asked for by code that only uses a package, or sets it inside the app", async () => {
    const cell = await kernel.run(
      "Decimal.add(1, 2)",
      "dayjs().format()",
      "function unused() { dayjs.extend(customParseFormat); }",
      `Settings.defaultZone = "UTC+2"`,
      `await app(() => { Settings.defaultZone = "UTC+2"; return [DateTime.now().offset, dayjs(0).year(), new Decimal(1).toString()]; })()`,
    );
    expect(cell.stderr).toBe("");
  });

  test("is asked for by a property of the global object", async () => {
    const cell = await kernel.run(
      "(globalThis as any).rate = 2;",
      "await app(() => (globalThis as any).rate)()",
    );
    expect(cell.stderr).toMatch(/globalThis.rate has been changed only in the kernel/);
  });
});

test("a script is warned of a statement once it has run", async () => {
  const { stdout, stderr } = await runScript(
    `import { app } from "tslab-flow";
    ${IMPORTS.replace('customParseFormat";', 'customParseFormat.js";')}
    const month = app(() => dayjs("03/04/2024", "DD/MM/YYYY").month());
    await month();
    console.error("so far, so good");
    function prepare() { Decimal.set({ precision: 5 }); }
    prepare();
    dayjs.extend(customParseFormat);
    await month();
    await app(() => Decimal.precision)();`,
    { folder: project({}, PACKAGES) },
  );
  expect(stdout + stderr).toMatch(
    /^so far, so good\n.*`dayjs.extend\(customParseFormat\)` \(script.mjs:11.*\n.*`Decimal.set\({ precision: 5 }\)`.*\n$/,
  );
});

test("so it is of one in a module that it imports, and when the call is written above the statement", async () => {
  const folder = project(
    { "zone.mjs": 'import { Settings } from "luxon"; Settings.defaultZone = "UTC+2";' },
    PACKAGES,
  );
  const { stderr } = await runScript(
    `import { app } from "tslab-flow";
    import Decimal from "decimal.js";
    import { DateTime } from "luxon";
    import "./zone.mjs";
    const both = app(() => [Decimal.precision, DateTime.now().offset]);
    const run = () => Promise.all([1].map(() => both()));
    Decimal.set({ precision: 4 });
    await run();`,
    { folder },
  );
  expect(stderr).toMatch(/^.*`Decimal.set.*\n.*`Settings.defaultZone = "UTC\+2"` \(zone.mjs:1.*\n$/);
});
