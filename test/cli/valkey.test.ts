import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { findProgram } from "../../dist/support/system/programs.js";
import { project, ROOT, tempFolder, writeFiles } from "../helpers/folders";
import { cli } from "../helpers/processes";

test("`lab` fetches a server for cluster() where there is none, once", async () => {
  const bin = writeFiles(tempFolder(), {
    // In place of JupyterLab: a program that gets its environment, as a kernel would.
    "jupyter-lab": '#!/bin/sh\n[ "$1" = --version ] && echo 4.2.0 || exec node use.mjs\n',
    python: `#!/bin/sh\nexec '${ROOT}/.venv/bin/python' "$@"\n`,
  });
  for (const name of fs.readdirSync(bin)) fs.chmodSync(path.join(bin, name), 0o755);
  for (const name of "node sh bash cat chmod mkdir nohup rm grep sleep tail".split(" "))
    fs.symlinkSync(findProgram(name), path.join(bin, name));
  const folder = project({
    "use.mjs": `import { app, cluster, configure, providers } from "tslab-flow";
      configure({ executors: { big: cluster({ provider: providers.local(), workersPerNode: 1 }) } });
      console.log(await app((x) => 6 * x)(7));`,
  });
  const lab = () => cli(folder, ["lab", "--no-tutorials"], { PATH: bin });
  expect(await lab()).toMatchObject({
    stdout: "42\n",
    stderr: expect.stringMatching(/^Installing Valkey.*\n$/),
  });
  expect(await lab()).toMatchObject({ stdout: "42\n", stderr: "" });
});
