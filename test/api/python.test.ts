import fs from "node:fs";
import path from "node:path";
import * as arrow from "apache-arrow";
import pl from "nodejs-polars";
import { file, output, pythonApp } from "tslab-flow";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { EXECUTORS, localCluster, rejection, useFlow } from "../helpers/flow";
import { linesOf, project, writeFiles } from "../helpers/folders";
import { Kernel } from "../helpers/kernel";
import { isAlive, lacks } from "../helpers/processes";
import { dataPython } from "../helpers/python.mjs";

const MODULE = `import asyncio, functools, os, signal, time
import helper
def same(value): return value
def kinds(*values): return [type(value).__name__ for value in values]
def pid(): return os.getpid()
async def later(n):
    await asyncio.sleep(0)
    return n + helper.STEP
def crash(): os.kill(os.getpid(), signal.SIGKILL)
def hang(mark):
    open(mark, "w").write(f"{os.getpid()}\\n")
    time.sleep(600)
def copy(source, target): target.write_text(source.read_text().upper())
@functools.lru_cache
def read(name): return open(name).read()
def variable(): return os.environ.get("FOR_PYTHON")
def odd(): return {"a": [1, 2j]}
def total(array): return array.sum(axis=0)
def double(array):
    array *= 2
    return array
def with_pandas(table: "pandas.DataFrame"): return table.groupby("k").sum()
def version():
    import tiny
    return tiny.VERSION
`;

const WHERE = { ...EXECUTORS, ...(lacks("redis-server") ? {} : { cluster: localCluster }) };

function useModule(executor) {
  const context = useFlow(executor);
  beforeEach(() => void writeFiles(context.folder, { "work.py": MODULE, "helper.py": "STEP = 1\n" }));
  return [context, (name, options) => pythonApp(context.at("work.py"), name, options)];
}

describe.each(Object.keys(WHERE))("under %s", (name) => {
  const [context, py] = useModule(() => WHERE[name](name === "cluster" ? { workersPerNode: 1 } : 1));

  test("values cross whole, and futures and files flow", async () => {
    const value = {
      numbers: [1, -0, 0.1, NaN, -Infinity, 1e300, 2n ** 70n, -(2n ** 70n)],
      $: [null, true, "é\ud800", new Date(-1.5e12), Buffer.from("ab"), new Map([[1, new Set(["a"])]])],
      arrays: [
        new Float32Array([1.5]),
        new BigInt64Array([-1n]),
        new Float64Array(300_000).fill(3),
        new Uint8Array(0),
      ],
    };
    expect(await py("same")(py("same")(value))).toEqual(value);
    fs.writeFileSync(context.at("in.txt"), "a");
    await py("copy")(file(context.at("in.txt")), output(context.at("out.txt")));
    expect([
      fs.readFileSync(context.at("out.txt"), "utf8"),
      await Promise.all([1, 2].map(py("later"))),
    ]).toEqual(["A", [2, 3]]);
  });

  test("the interpreter is kept, a crash costs one task, and a cancel ends it", async () => {
    const first = await py("pid")();
    expect(await py("pid")()).toBe(first);
    expect((await rejection(py("crash")())).message).toMatch(/^Python .* was ended by SIGKILL/);
    const hanging = py("hang")(context.at("mark"));
    await expect.poll(() => linesOf(context.at("mark"))).toHaveLength(1);
    hanging.cancel();
    await expect.poll(() => isAlive(linesOf(context.at("mark"))[0])).toBe(false);
    expect((await rejection(py("hang", { timeout: 300 })(context.at("mark")))).name).toBe("TaskTimeout");
    expect(await py("later")(1)).toBe(2);
  });

  test("the cache sees modules, files and variables, also those that an earlier task read", async () => {
    const call = async (fn, ...args) =>
      ((future) => future.then((value) => `${value} ${future.origin}`))(py(fn, { cache: true })(...args));
    const data = context.at("data");
    fs.writeFileSync(data, "a");
    await py("read")(data);
    expect([
      await call("later", 1),
      await call("later", 1),
      await call("read", data),
      await call("read", data),
    ]).toEqual(["2 ran", "2 cache", "a ran", "a cache"]);
    fs.writeFileSync(data, "b");
    expect([await call("read", data), await call("later", 1)]).toEqual(["b ran", "2 ran"]);
    fs.writeFileSync(context.at("helper.py"), "STEP = 5\n");
    expect(await call("later", 1)).toBe("6 ran");
    for (const value of ["x", "y"]) {
      process.env.FOR_PYTHON = value;
      expect([await call("variable"), await call("variable")]).toEqual([`${value} ran`, `${value} cache`]);
    }
    delete process.env.FOR_PYTHON;
  });
});

describe("with packages", () => {
  const [context, py] = useModule(EXECUTORS.processes);
  let python;
  beforeAll(() => void (python = dataPython()));

  test("arrays are NumPy's, with shapes, and tables are polars' or pandas'", async () => {
    const [frame, matrix] = [
      pl.DataFrame({ k: ["a", "a", "b"], v: [1, 2, 4] }),
      { data: new Int32Array([1, 2, 3, 4, 5, 6]), shape: [2, 3] },
    ];
    const table = arrow.tableFromArrays({ k: ["a"], v: new Float64Array([1]) });
    const [kinds, same] = [py("kinds", { python }), py("same", { python })];
    expect(await kinds(new Float64Array(1), frame, table, 1, 1.5)).toEqual([
      "ndarray",
      "DataFrame",
      "DataFrame",
      "int",
      "float",
    ]);
    expect([await same(matrix), await py("total", { python })(matrix)]).toEqual([
      matrix,
      new BigInt64Array([5n, 7n, 9n]),
    ]);
    expect([(await same(frame)).toRecords(), (await same(table)).get(0).toJSON()]).toEqual([
      frame.toRecords(),
      { k: "a", v: 1 },
    ]);
    expect((await py("with_pandas", { python })(frame)).toRecords()).toEqual([
      { k: "a", v: 3 },
      { k: "b", v: 4 },
    ]);
    const large = same(new Float64Array(1e6).fill(1));
    expect([(await py("double", { python })(large))[5], (await large)[5]]).toEqual([2, 1]);
  });

  test("a new version of a package is a miss, and is used at once", async () => {
    const site = context.at("site-packages");
    process.env.PYTHONPATH = site;
    for (const version of [1, 22]) {
      fs.rmSync(site, { recursive: true, force: true });
      writeFiles(site, {
        "tiny/__init__.py": `VERSION = ${version}`,
        [`tiny-${version}.dist-info/RECORD`]: "tiny/__init__.py,,\n",
      });
      expect(await py("version", { cache: true })()).toBe(version);
    }
    delete process.env.PYTHONPATH;
  });

  test.each([
    [
      "a value that Python has no form for",
      () => py("same")({ a: [new (class Point {})()] }),
      /args\[0\]\.a\[0\] is .*Point/,
    ],
    ["one that JavaScript has none for", () => py("odd")(), /result\['a'\]\[1\] is a complex/],
    [
      "a missing interpreter",
      () => py("same", { python: "/no/python" })(1),
      /no Python interpreter at "\/no\/python"/,
    ],
    ["a missing file", () => pythonApp(context.at("no.py"), "f")(), /There is no file .*no\.py/],
    ["a missing module", () => pythonApp("no_such.module", "f")(), /has no module "no_such.module"/],
    ["a missing function", () => py("sam")(), /has no function "sam"\. It has: same, /],
  ])("%s is a clear error", async (_, call, message) =>
    expect((await rejection(call())).message).toMatch(message),
  );
});

test("in a notebook, prints appear, and an exception is one traceback from the Python line to the cell", async () => {
  const source = 'import json\ndef parse(text):\n    print("parsing", text)\n    return json.loads(text)\n';
  const kernel = await Kernel.start(project({ "parsing.py": source }));
  await kernel.run('import { pythonApp } from "tslab-flow"; const parse = pythonApp("parsing.py", "parse");');
  const { stdout, tracebackText } = await kernel.attempt('await parse("{")');
  expect(stdout).toMatch(/^\[parse#\d+\] parsing \{\n/);
  expect(tracebackText).toMatch(
    /^JSONDecodeError: Expecting[^]*frames in Python\n +at parse \(parsing.py:4:\d+\)[^]*> 4 \| +return json.loads\(text\)[^]*Called at Cell 2:1/,
  );
  fs.writeFileSync(path.join(kernel.folder, "parsing.py"), source.replace("json.loads", "len       "));
  expect(await kernel.value('parse("{")')).toBe(1);
});
