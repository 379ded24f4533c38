import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { project, ROOT, tempFolder, writeFiles } from "../helpers/folders";
import { canMount, lacks, runScript } from "../helpers/processes";

const packageOf = (at, name, version, text, more = {}) => ({
  [`${at}/package.json`]: JSON.stringify({ name, version, ...more }),
  [`${at}/index.js`]: text,
});

test.skipIf(lacks("redis-server") || !canMount())(
  "a node that shares no files gets the packages that its apps use",
  async () => {
    const store = "node_modules/.store/outer@1/node_modules";
    const folder = writeFiles(project(), {
      ...packageOf(`${store}/outer`, "outer", "1.0.0", 'exports.say = () => "outer " + require("inner");', {
        dependencies: { inner: "*" },
      }),
      ...packageOf(`${store}/inner`, "inner", "2.0.0", 'module.exports = "inner 2";'),
      ...packageOf("node_modules/inner", "inner", "1.0.0", 'module.exports = "inner 1";'),
      ...packageOf("node_modules/same", "same", "1.0.0", "exports.where = () => __dirname;"),
      ...packageOf("node_modules/other", "other", "1.0.0", "exports.one = () => 1;"),
      ...packageOf("node_modules/patched", "patched", "1.0.0", "exports.one = () => 1;"),
      ...packageOf("node_modules/native", "native", "1.0.0", "exports.one = () => 1;", {
        os: [`!${process.platform}`],
      }),
    });
    fs.symlinkSync(path.join(folder, store, "outer"), path.join(folder, "node_modules/outer"));
    for (const name of ["decimal.js", "zod"])
      fs.cpSync(path.join(ROOT, "node_modules", name), path.join(folder, "node_modules", name), {
        recursive: true,
      });
    const far = writeFiles(tempFolder(), {
      ...packageOf("node_modules/same", "same", "1.0.0", "exports.where = () => __dirname;"),
      ...packageOf("node_modules/other", "other", "1.1.0", "exports.one = () => 1.1;"),
      ...packageOf("node_modules/patched", "patched", "1.0.0", "exports.one = () => 2;"),
    });
    const source = `import { app, cluster, configure, providers, shutdown } from "tslab-flow";
    import Decimal from "decimal.js"; import { z } from "zod";
    import outer from "outer"; import same from "same"; import other from "other"; import native from "native";
    import patched from "patched";
    // Where the node runs, the project's folder is empty.
    const launcher = (command) => \`unshare -rm sh -c 'mount -t tmpfs none ${folder} && cd / && exec "$@"' node \${command}\`;
    const provider = providers.local({ launcher });
    configure({ executors: { far: cluster({ provider, workersPerNode: 1, workingDir: ${JSON.stringify(far)} }) } });
    const schema = z.object({ price: z.string() });
    const all = [
      app((row, rate) => rate.times(schema.parse(row).price))({ price: "1.10" }, new Decimal(3)).then((total) => total instanceof Decimal && String(total)),
      app(async () => [outer.say(), (await import("inner")).default])(),
      app(() => same.where())(),
      app(() => other.one())(),
      app(() => patched.one())(),
      app(() => native.one())(),
    ];
    console.log(JSON.stringify(await Promise.all(all.map((each) => each.catch((error) => error.message)))));
    await shutdown();`;
    const { stdout, stderr } = await runScript(source, { folder });
    expect([stdout && JSON.parse(stdout), stderr]).toEqual([
      [
        "3.3",
        ["outer inner 2", "inner 1"],
        path.join(far, "node_modules/same"),
        expect.stringMatching(/has other 1\.1\.0 in \S+, and the kernel has 1\.0\.0/),
        expect.stringMatching(
          /has patched 1\.0\.0 in \S+, and the kernel has the same version with other code/,
        ),
        expect.stringMatching(/and native 1\.0\.0 is built for /),
      ],
      "",
    ]);
    await expect.poll(() => fs.readdirSync(far).filter((name) => name.startsWith("packages-"))).toEqual([]);
  },
);
