import fs from "node:fs";
import {
  app,
  bashApp,
  configure,
  file,
  joinApp,
  output,
  retryFailed,
  sh,
  staging,
  workflow,
} from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EXECUTORS, localCluster, rejection, useFlow } from "../helpers/flow";
import { lacks } from "../helpers/processes";
import { lacksRedis } from "../helpers/services";
import { tempFolder } from "../helpers/folders";

const command = bashApp((text) => text);
const said = async (text, stdin) => (await command.with({ stdin })(text)).stdout;

const mirrored = () => localCluster({ staging: [staging.rsync()], workingDir: tempFolder() });
const PLACES = { ...EXECUTORS, ...(!lacksRedis && !lacks("rsync") && { "a cluster with rsync": mirrored }) };

describe.each(Object.keys(PLACES))("stdin under %s", (kind) => {
  const { at } = useFlow(PLACES[kind]);

  test("is text, bytes, a file or a future of one, of any size, read or not", async () => {
    fs.writeFileSync(at("in"), "from a file");
    const write = bashApp((to) => sh`echo written > ${to}`);
    const given = [
      ...[undefined, "", "é\0\n", new Uint8Array([0, 97, 98, 0]).subarray(1, 3), new Uint8Array([99]).buffer],
      ...[
        file(at("in")),
        app(() => "later")(),
        Promise.resolve("promised"),
        write(output(at("out"))).outputs[0],
      ],
    ];
    const read = ["", "", "é\0\n", "ab", "c", "from a file", "later", "promised", "written\n"];
    expect(await Promise.all(given.map((stdin) => said("cat /dev/stdin", stdin)))).toEqual(read);
    const large = Buffer.alloc(kind === "threads" ? 100e6 : 3e6, "x");
    expect(await said("wc -c", large)).toBe(`${large.length}\n`);
    expect(await said("echo unread", large)).toBe("unread\n");
    expect(await said("head -c 2", large)).toBe("xx");
  });
});

describe("stdin", () => {
  const { at } = useFlow();

  test.skipIf(lacks("python3"))(
    "hands data to a Python script, and is no argument of the function",
    async () => {
      fs.writeFileSync(at("sum.py"), "import json, sys\nprint(sum(json.load(sys.stdin)), len(sys.argv))");
      const python = bashApp((...args) => sh`python3 ${args}`, { stdin: "[1, 2, 3.5]" });
      expect((await python(file(at("sum.py")))).stdout).toBe("6.5 1\n");
    },
  );

  test("is copied at the call, and each attempt reads it from the start", async () => {
    const bytes = Buffer.from("before");
    const flaky = `cat; test -e ${at("tried")} || { touch ${at("tried")}; false; }`;
    const future = command.with({ stdin: bytes, retries: 1 })(flaky);
    bytes.fill("x");
    expect((await future).stdout).toBe("before");
  });

  test("counts in the key, a file by its content, also for a join app that calls it", async () => {
    const cat = bashApp(() => "cat", { cache: true, ignoreForCache: [0] });
    const through = joinApp((reader) => reader(), { cache: true });
    for (const call of [
      (stdin) => cat.with({ stdin })(),
      (stdin) => through(cat.with({ stdin, cache: false })),
    ]) {
      const run = async (stdin) => {
        const future = call(stdin);
        return `${(await future).stdout} ${future.origin === "ran"}`;
      };
      const fromFile = (text) => (fs.writeFileSync(at("in"), text), run(file(at("in"))));
      expect([await run(), await run("a"), await run("b"), await run("a")]).toEqual([
        " true",
        "a true",
        "b true",
        "a false",
      ]);
      expect([await fromFile("c"), await fromFile("d"), await fromFile("c")]).toEqual([
        "c true",
        "d true",
        "c false",
      ]);
    }
  });

  test("follows a failed future to its retry", async () => {
    const read = app((name) => fs.readFileSync(name, "utf8"));
    await rejection(said("cat", read(at("late"))));
    fs.writeFileSync(at("late"), "there");
    expect((await retryFailed().at(-1)).stdout).toBe("there");
  });

  test("names what is wrong with it", async () => {
    for (const stdin of [5, { a: 1 }, output(at("out"))])
      expect(() => command.with({ stdin })).toThrow(/"stdin" must be text, bytes or a file\(\), or a future/);
    expect(() => app(() => 1, { stdin: "" })).toThrow(/no option "stdin"/);
    expect(() => configure({ stdin: "" })).toThrow(/no option "stdin"/);
    expect(() => workflow(() => 1, { stdin: "" })).toThrow(/no option "stdin"/);
    expect((await rejection(said("cat", command("echo")))).message).toMatch(/future\.get\("stdout"\)/);
    expect((await rejection(said("cat", Promise.resolve()))).message).toMatch(
      /must give text.*not undefined/,
    );
    expect((await rejection(said("cat", file(at("absent"))))).code).toBe("StagingError");
    expect((await rejection(said("cat", file(tempFolder())))).message).toMatch(/has the folder/);
  });
});
