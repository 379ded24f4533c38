import fs from "node:fs";
import path from "node:path";
import { beforeAll, expect, test } from "vitest";
import { project, writeFiles } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";

let kernel;
beforeAll(async () => {
  const folder = project({ "linked/package.json": '{ "type": "module", "exports": "./main.js" }' });
  fs.symlinkSync(path.join(folder, "linked"), path.join(folder, "node_modules/linked"));
  kernel = await Kernel.start(folder);
  await kernel.run('import { app, configure } from "tslab-flow"; configure({ display: "none" });');
});

/** What a cell imports, and the files that make its `get()` give a number. */
const KINDS = {
  ".ts": ["./a", (n) => ({ "a.ts": `export const get = (): number => ${n};` })],
  ".js": ["./b.js", (n) => ({ "b.js": `exports.get = () => ${n};` })],
  ".mjs": ["./c.mjs", (n) => ({ "c.mjs": `export const get = () => ${n};` })],
  ".cjs": ["./d.cjs", (n) => ({ "d.cjs": `exports.get = () => ${n};` })],
  ".ts under .ts": [
    "./e",
    (n) => ({ "e2.ts": `export const n = ${n};` }),
    { "e.ts": 'import { n } from "./e2"; export const get = () => n;' },
  ],
  ".json under .ts": [
    "./f",
    (n) => ({ "f.json": `[${n}]` }),
    { "f.ts": 'import list from "./f.json"; export const get = () => list[0];' },
  ],
  ".mjs under .mjs": [
    "./g.mjs",
    (n) => ({ "g2.mjs": `export const n = ${n};` }),
    { "g.mjs": 'import { n } from "./g2.mjs"; export const get = () => n;' },
  ],
  ".cjs under .mjs": [
    "./h.mjs",
    (n) => ({ "h.cjs": `module.exports = ${n};` }),
    { "h.mjs": 'import n from "./h.cjs"; export const get = () => n;' },
  ],
  ".mjs under .cjs": [
    "./i.cjs",
    (n) => ({ "i.mjs": `export const n = ${n};` }),
    { "i.cjs": 'const { n } = require("./i.mjs"); exports.get = () => n;' },
  ],
  ".mjs under .ts": [
    "./j",
    (n) => ({ "j2.mjs": `export const n = ${n};` }),
    { "j.ts": 'import { n } from "./j2.mjs"; export const get = () => n;' },
  ],
  ".mjs that awaits": ["./k.mjs", (n) => ({ "k.mjs": `const n = await ${n}; export const get = () => n;` })],
  ".ts that awaits": ["./l", (n) => ({ "l.ts": `const n = await ${n}; export const get = () => n;` })],
  "linked package": ["linked", (n) => ({ "linked/main.js": `export const get = () => ${n};` })],
};

test.each(Object.keys(KINDS))(
  "an edited %s is new in the next cell, for the kernel, the workers and the cache",
  async (kind) => {
    const [specifier, filesWith, others = {}] = KINDS[kind];
    writeFiles(kernel.folder, { ...others, ...filesWith(1) });
    await kernel.run(`import { get } from "${specifier}"; import * as whole from "${specifier}";
    const task = app(() => get(), { cache: true }), loads = app(async () => (await import("${specifier}")).get(), { cache: true });`);
    const seen = [];
    for (const n of [1, 2, 3, 1]) {
      writeFiles(kernel.folder, filesWith(n));
      const cached = await kernel.run("// @cache\nconst kept = get();");
      const values = await kernel.value("[get(), whole.get(), await task(), await loads(), kept]");
      seen.push([...values, cached.stderr]);
    }
    expect(seen).toEqual([1, 2, 3, 1].map((n) => [n, n, n, n, n, ""]));
  },
);

test("imported JSON follows its file, with its type", async () => {
  writeFiles(kernel.folder, { "data.json": '{ "old": 1 }' });
  await kernel.run('import data from "./data.json";');
  writeFiles(kernel.folder, { "data.json": '{ "fresh": 2 }' });
  expect(await kernel.value("data.fresh")).toBe(2);
});

test("a module that was not edited keeps its state, and an import follows its variable", async () => {
  writeFiles(kernel.folder, {
    "state.ts": "export let count = 0; export const bump = () => ++count;",
    "user.ts": 'import { bump } from "./state"; bump();',
  });
  await kernel.run('import { count, bump } from "./state"; import * as user from "./user"; bump();');
  writeFiles(kernel.folder, { "user.ts": 'import { bump } from "./state"; bump(); bump();' });
  expect(await kernel.value("count")).toBe(4);
});

test("a module that is broken fails only the code that uses it, until it is mended", async () => {
  writeFiles(kernel.folder, { "frail.ts": "export const frail = () => 1;" });
  await kernel.run('import { frail } from "./frail"; const through = app(() => frail());');
  writeFiles(kernel.folder, { "frail.ts": "\nexport const frail = () => (2;" });
  expect(await kernel.value("1 + 1")).toBe(2);
  for (const code of ["frail()", "await through()"])
    expect((await kernel.attempt(code)).reply.evalue).toMatch(/frail\.ts 2:30 - '\)' expected/);
  writeFiles(kernel.folder, { "frail.ts": "export const other = 1;" });
  expect((await kernel.attempt("(frail as any) + 1")).reply.evalue).toBe(
    '"./frail" no longer exports `frail`.',
  );
  writeFiles(kernel.folder, { "frail.ts": "\nexport const frail = (): never => { throw new Error(); };" });
  expect((await kernel.attempt("frail()")).tracebackText).toContain("(frail.ts:2:43)");
});

test("a task that loads a module by a computed name sees an edit to what that imports", async () => {
  writeFiles(kernel.folder, { "plugin.cjs": 'exports.get = () => require("./plugin.json");' });
  await kernel.run("const viaName = app((name: string) => require(`./${name}.cjs`).get());");
  for (const n of [1, 2, 3]) {
    writeFiles(kernel.folder, { "plugin.json": String(n) });
    expect(await kernel.value('Promise.all([1, 2, 3, 4].map(() => viaName("plugin")))')).toEqual(
      Array(4).fill(n),
    );
  }
});
