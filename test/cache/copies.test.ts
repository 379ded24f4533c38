// A moved, cloned or colleague's copy of a project reuses results, and never the wrong ones.
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { copyOf, project, tempFolder, writeFiles } from "../helpers/folders";
import { run } from "../helpers/processes";

const PROGRAM = `import fs from "node:fs";
  import { app, bashApp, file, joinApp, output, sh } from "tslab-flow";
  const cache = { cache: true };
  const read = app((data) => fs.readFileSync(data.path, "utf8"), cache);
  const copy = bashApp((from, to) => sh\`cp \${from} \${to}\`, cache);
  const calls = {
    declared: () => read(file("data.txt")),
    plain: () => app(() => fs.readFileSync("data.txt", "utf8"), cache)(),
    shell: () => bashApp(() => "cat data.txt", { cache: true, stdout: "auto" })(),
    output: () => copy(file("data.txt"), output("copy.txt")),
    join: () => joinApp((name) => read(file(name)), cache)("data.txt"),
    "join's output": () => joinApp(() => copy(file("data.txt"), output("inner.txt")).outputs[0], cache)(),
    "path as text": () => app((data) => "at " + data.path, cache)(file("data.txt")),
    "path in output": () => bashApp((to) => sh\`pwd > \${to}\`, cache)(output("where.txt")),
    "path in a large output": () => bashApp((to) => sh\`{ head -c 20000000 /dev/zero; pwd; } > \${to}\`, cache)(output("large.txt")),
    "path in large bytes": () => app((data) => ({ bytes: Buffer.concat([Buffer.alloc(2e7), Buffer.from(data.path)]), stdout: "" }), cache)(file("data.txt")),
  };
  const found = {};
  for (const [name, call] of Object.entries(calls)) {
    const future = call();
    const value = await future;
    found[name] = [future.origin, String(value.stdout ?? value).replace(process.cwd(), "HERE")];
  }
  console.log(JSON.stringify(found));`;

async function resultsIn(folder, env) {
  const { stdout, stderr } = await run(process.execPath, ["program.mjs"], { cwd: folder, env });
  expect(stderr).toBe("");
  return JSON.parse(stdout);
}

const expected = (origin, text) => ({
  declared: [origin, text],
  plain: [origin, text],
  shell: [origin, text],
  output: [origin, ""],
  join: [origin, text],
  "join's output": [origin, "HERE/inner.txt"],
  "path as text": ["ran", "at HERE/data.txt"],
  "path in output": ["ran", ""],
  "path in a large output": ["ran", ""],
  "path in large bytes": ["ran", ""],
});

async function original(env) {
  const folder = project({ "program.mjs": PROGRAM, "data.txt": "one" });
  expect(await resultsIn(folder, env)).toEqual(expected("ran", "one"));
  return folder;
}

test("an unchanged copy and a moved project have hits, but for results that name the old folder", async () => {
  const folder = await original();
  expect(await resultsIn(copyOf(folder))).toEqual(expected("cache", "one"));
  const moved = path.join(tempFolder(), "moved");
  fs.renameSync(folder, moved);
  expect(await resultsIn(moved)).toEqual(expected("cache", "one"));
  expect(fs.readFileSync(path.join(moved, "where.txt"), "utf8")).toBe(`${moved}\n`);
});

test("an edited copy gets its own results, and leaves the original alone", async () => {
  const folder = await original();
  const copy = writeFiles(copyOf(folder), { "data.txt": "two" });
  expect(await resultsIn(copy)).toEqual(expected("ran", "two"));
  expect([folder, copy].map((each) => fs.readFileSync(path.join(each, "inner.txt"), "utf8"))).toEqual([
    "one",
    "two",
  ]);
});

test("a clone with no outputs writes them, and reuses the rest from a shared store", async () => {
  const env = { TSLAB_FLOW_DIR: tempFolder() };
  await original(env);
  const clone = project({ "program.mjs": PROGRAM, "data.txt": "one" });
  expect(await resultsIn(clone, env)).toEqual({
    ...expected("cache", "one"),
    output: ["ran", ""],
    "join's output": ["ran", "HERE/inner.txt"],
  });
  expect(fs.readFileSync(path.join(clone, "inner.txt"), "utf8")).toBe("one");
});
