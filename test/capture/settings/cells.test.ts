// Settings of packages and patches of built-ins belong to their cells, with `setup` or without.
import { beforeAll, describe, expect, test } from "vitest";
import { project } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";

const PACKAGES = ["dayjs", "luxon", "@types/luxon", "decimal.js", "@faker-js/faker", "seedrandom", "lodash"];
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
  await kernel.run(`import { app, explain, outdated, setup } from "tslab-flow";`, IMPORTS);
  return kernel;
}

const compare = (expression) =>
  `console.log(JSON.stringify([await (${expression}), await app(() => ${expression}, { name: "probe" })()]))`;

test.each([
  ["a statement", (statement) => statement],
  ["a setup", (statement) => `setup(() => { ${statement}; })`],
])("%s gives apps the answer of a direct call", async (_, write) => {
  const kernel = await start();
  for (const [statement, expression] of Object.entries(CASES)) {
    const before = await kernel.run(compare(expression));
    const { stdout, stderr } = await kernel.run(write(statement), compare(expression));
    const [direct, inApp] = JSON.parse(stdout);
    expect([inApp, stderr, stdout === before.stdout]).toEqual([direct, "", false]);
  }
});

test("a statement counts in keys, marks its readers, and is taken back by an edit", async () => {
  const kernel = await start();
  await kernel.run(`const third = app(() => new Decimal(1).div(3).toString(), { cache: true });`);
  const under = async (setting) => {
    await kernel.attempt(setting, "settings");
    const marked = await kernel.value("outdated().map(({ why }) => why)");
    const { stdout } = await kernel.attempt("const got = third(); console.log(await got, got.origin)", "use");
    return [stdout.trim(), ...marked];
  };
  const changed = expect.stringMatching(/the setting `Decimal.set` of Cell \d+ has changed/);
  expect(await under("Decimal.set({ precision: 3 })")).toEqual(["0.333 ran"]);
  expect(await under("Decimal.set({ precision: 4 })")).toEqual(["0.3333 ran", changed]);
  expect(await under("Decimal.set({ precision: 3 })")).toEqual(["0.333 cache", changed]);
  expect(await under("0")).toEqual([`0.${"3".repeat(20)} ran`, changed]);
});

describe("a seeded generator", () => {
  const FAKER = `import { faker } from "@faker-js/faker"; const draw = () => faker.number.int(1e6);`;

  test.each(["faker.seed(3)", "setup(() => { faker.seed(3); })"])(
    "after %s fails the tasks that draw",
    async (seed) => {
      const kernel = await start();
      await kernel.run(FAKER, seed);
      const errors = await kernel.value("Promise.all([1, 2, 3, 4].map(() => app(draw)().catch(String)))");
      expect(errors).toEqual(
        Array(4).fill(expect.stringMatching(/ConfigError.*faker\.seed.*Seed inside the app/s)),
      );
      await kernel.run("const seeded = (n: number) => { faker.seed(n); return draw(); };");
      expect(await kernel.value("app(seeded).map([1, 2, 3])")).toEqual(
        await kernel.value("[1, 2, 3].map(seeded)"),
      );
    },
  );

  test.each([
    ["a package", FAKER, "faker.seed(3)"],
    [
      "Math.random",
      `const seedrandom = require("seedrandom"), draw = () => Math.random();`,
      `Math.random = seedrandom("3")`,
    ],
    ["a counter", `const _ = require("lodash"), draw = () => _.uniqueId();`, "0"],
  ])("of %s keeps the cell that draws from being stored", async (_, imports, seed) => {
    const kernel = await start();
    const { note } = await kernel.run(imports, seed, "// @cache\nconst first = draw();");
    expect(note).toMatch(/not stored.*(generator|counter)/is);
  });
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
});
