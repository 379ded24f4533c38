// Outputs belong to their task: leftovers cannot pass for results, and nothing of the user's is removed.
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  app,
  bashApp,
  configure,
  file,
  gather,
  joinApp,
  MissingOutputs,
  output,
  sh,
  shutdown,
} from "tslab-flow";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { EXECUTORS, gate, localCluster, open, rejection, useFlow } from "../helpers/flow";
import { project, writeFiles } from "../helpers/folders";
import { lacks, runScript, startScript } from "../helpers/processes";

const home = process.cwd();
afterEach(() => process.chdir(home));

const cache = { cache: true };
const text = (name) => fs.readFileSync(String(name), "utf8");
const shell = (command, options = cache) => bashApp(() => command, { name: "shell", ...options });
const split = app((count, parts) => {
  fs.mkdirSync(path.join(parts.path, "inner"), { recursive: true });
  for (let n = 0; n < count; n++) fs.writeFileSync(path.join(parts.path, "inner", `${n}`), `of ${count}`);
  if (count === 3) throw new Error("odd");
}, cache);
const aged = (files) => (
  writeFiles(".", files),
  Object.keys(files).forEach((name) => fs.utimesSync(name, 1, 1))
);
const ALL = { ...EXECUTORS, ...(!lacks("redis-server") && { cluster: () => localCluster() }) };

describe.each(Object.entries(ALL))("under %s", (_, makeExecutor) => {
  const context = useFlow(makeExecutor);
  beforeEach(() => process.chdir(context.folder));

  test("leftovers do not pass for results", async () => {
    for (const options of [cache, {}]) {
      const out = output(`out-${Boolean(options.cache)}`);
      await rejection(shell(`echo half > ${out}; exit 1`, options)(out));
      expect(await rejection(shell("true", options)(out))).toBeInstanceOf(MissingOutputs);

      const append = app(
        (to, mark) => {
          fs.appendFileSync(to.path, "1;2;");
          if (!fs.existsSync(mark)) throw (open(mark), new Error("once"));
          fs.appendFileSync(to.path, "3;");
        },
        { ...options, retries: 1 },
      );
      expect(text(await append(out, `${out}.mark`).outputs[0])).toBe("1;2;3;");
    }
    for (const count of [4, 2]) await split(count, output("parts"));
    expect(fs.readdirSync("parts/inner")).toEqual(["0", "1"]);
    for (const content of ["old", "new"]) {
      writeFiles(".", { in: content });
      expect(text(await shell("test -e out || cp in out")(file("in"), output("out")).outputs[0])).toBe(
        content,
      );
    }
    expect(context.warnings).toEqual([]);
  });

  test("two tasks cannot write one output at once", async () => {
    const fit = app((rate, to) => fs.writeFileSync(to.path, `${rate}`), cache);
    const [first, second] = [1, 2].map((rate) => fit(rate, output("model.txt")));
    expect((await rejection(second)).message).toMatch(
      /fit\(1, model.txt\) and fit\(2, model.txt\).*model.txt/,
    );
    expect(text(await first.outputs[0])).toBe("1");
    const uncached = [1, 2].map((rate) => fit.with({ cache: false })(rate, output("model.txt")));
    expect((await rejection(uncached[1])).message).toContain("both declare the output");
    expect(text(await uncached[0].outputs[0])).toBe("1");
  });
});

describe("nothing is lost", () => {
  const context = useFlow();
  beforeEach(() => process.chdir(context.folder));

  test("a good output comes back after a failure, a timeout or a cancel, and is a hit again", async () => {
    const good = () => [shell("echo good > out")(output("out")), split(2, output("parts"))];
    await gather(good());
    await rejection(shell("echo bad > out; exit 1")(output("out")));
    await rejection(split(3, output("parts")));
    expect([text("out"), fs.readdirSync("parts/inner"), text("parts/inner/0")]).toEqual([
      "good\n",
      ["0", "1"],
      "of 2",
    ]);
    await rejection(shell("echo bad > out; sleep 60", { cache: true, timeout: 300 })(output("out")));
    expect(text("out")).toBe("good\n");
    const slow = shell("echo bad > out; touch begun; sleep 60")(output("out"));
    await gate("begun");
    slow.cancel();
    const again = good();
    await gather(again);
    expect(again.map(({ origin }) => origin)).toEqual(["cache", "cache"]);
  });

  test("a file that no task wrote, or that was edited since, stays", async () => {
    writeFiles(".", { "parts/notes": "mine" });
    await split(4, output("parts"));
    writeFiles(".", { "parts/inner/3": "mine", "parts/inner/later": "mine" });
    await shutdown();
    configure({ dir: context.at(".flow") });
    await rejection(split(3, output("parts")));
    await split(1, output("parts"));
    expect(fs.readdirSync("parts", { recursive: true }).sort()).toEqual([
      "inner",
      "inner/0",
      "inner/3",
      "inner/later",
      "notes",
    ]);
    expect(context.warnings).toEqual([]);
  });

  test("a user's file that the task does not write fails the task, and stays", async () => {
    aged({ out: "mine" });
    for (const cache of [true, false])
      expect((await rejection(shell("true", { cache })(output("out")))).message).toMatch(
        /without writing .*out/,
      );
    expect(text("out")).toBe("mine");
  });

  test("a retry starts from the user's file as it was, and an uncached task keeps what it adds to", async () => {
    writeFiles(".", { log: "mine;" });
    const add = (mark, retries) =>
      shell(`printf 'more;' >> log; test -e ${mark} || { touch ${mark}; exit 1; }`, { retries })(
        output("log"),
      );
    await add("first", 1);
    expect(text("log")).toBe("mine;more;");
    await rejection(add("second", 0));
    expect(await rejection(shell("true", {})(output("log")))).toBeInstanceOf(MissingOutputs);
    await add("second", 0);
    expect(text("log")).toBe("mine;more;more;more;");
  });

  test("a file that a task only moved there stays", async () => {
    aged({ "photos/A.JPG": "a", "inbox/jan": "j", "inbox/feb": "f", raw: "r" });
    await sleep(20);
    const lower = app(
      ({ path: dir }) =>
        fs
          .readdirSync(dir)
          .forEach((name) => fs.renameSync(`${dir}/${name}`, `${dir}/${name.toLowerCase()}`)),
      { cache: true, refresh: true },
    );
    for (const month of ["jan", "feb"]) {
      await lower(output("photos")).catch((error) =>
        expect([month, error.code]).toEqual(["feb", "MissingOutputs"]),
      );
      await shell(`mkdir -p archive; mv inbox/${month} archive`)(output("archive"));
    }
    await rejection(shell("mv raw out && false", { retries: 1 })(output("out")));
    expect([text("photos/a.jpg"), fs.readdirSync("archive"), text("out")]).toEqual([
      "a",
      ["feb", "jan"],
      "r",
    ]);
  });

  test("a retry does not undo the user's edit in an output folder", async () => {
    writeFiles(".", { "parts/notes": "first" });
    const command =
      "test -e begun && exec touch parts/made; touch begun; until test -e edited; do sleep 0.01; done; exit 1";
    const future = shell(command, { retries: 1 })(output("parts"));
    await gate("begun");
    writeFiles(".", { "parts/notes": "second", edited: "" });
    await future;
    expect(text("parts/notes")).toBe("second");
  });

  test("an output that is also the task's input stays in place", async () => {
    const made = shell("echo a > out")(output("out")).outputs[0];
    expect(text(await shell("echo b >> out")(made, output("out")).outputs[0])).toBe("a\nb\n");
  });

  test("tasks may write side by side under one folder, and identical calls share theirs", async () => {
    const write = bashApp((to) => sh`echo x > ${to}`, cache);
    await gather([
      split(2, output("parts")),
      split(2, output("parts")),
      write(output("parts/a")),
      write(output("parts/b")),
    ]);
    await split(1, output("parts"));
    expect([fs.readdirSync("parts"), context.warnings]).toEqual([["a", "b", "inner"], []]);
  });

  test("a join app hands its output to its tasks, which stay hits, and keeps none that it no longer calls", async () => {
    const write = app((to) => (fs.writeFileSync(to.path, ""), fs.appendFileSync("runs", "x")), cache);
    const all = joinApp(
      (count, folder) => Array.from({ length: count }, (_, n) => write(output(`${folder}/${n}`))),
      cache,
    );
    for (const count of [3, 2]) await all(count, output("parts"));
    expect([fs.readdirSync("parts"), text("runs"), context.warnings]).toEqual([["0", "1"], "xxx", []]);
  });
});

test("what a killed script left half written is put in order by the next", async () => {
  const folder = project();
  const script = (command) => `import { bashApp, output } from "tslab-flow";
    await bashApp(() => "${command}", { cache: true })(output("out")).catch((error) => console.log(error.name));`;
  await runScript(script("echo good > out"), { folder });
  const doomed = startScript(script("echo half > out; touch begun; sleep 60"), { folder });
  await gate(path.join(folder, "begun"));
  doomed.child.kill("SIGKILL");
  await doomed.ended;
  expect((await runScript(script("true"), { folder })).stdout).toBe("MissingOutputs\n");
  expect(text(path.join(folder, "out"))).toBe("good\n");
});
