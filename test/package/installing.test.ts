import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { ROOT, tempFolder, writeFiles } from "../helpers/folders";
import { Kernel, RUN_MIME } from "../helpers/kernel";
import { Lab, screenshot } from "../helpers/lab";
import { lacks, run, runScript } from "../helpers/processes";
import { sized } from "../helpers/thorough";

const SLOW = { timeout: 900_000 };
const DIAMOND =
  "const add = app((a, b) => a + b), mul = app((a, b) => a * b); const u = add(5, 4), answer = mul(add(u, -3), add(u, -2));";

/** A repository of the checkout as it is now, committed or not. */
function cloneCheckout() {
  const clone = tempFolder("a clone ");
  const git = (cwd, ...args) =>
    execFileSync("git", ["-c", "user.name=test", "-c", "user.email=test@example.org", ...args], {
      cwd,
      encoding: "utf8",
    });
  for (const name of git(ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0")) {
    if (name && fs.existsSync(path.join(ROOT, name)))
      fs.cpSync(path.join(ROOT, name), path.join(clone, name));
  }
  for (const args of [
    ["init", "-q"],
    ["add", "-A"],
    ["commit", "-qm", "copy"],
  ])
    git(clone, ...args);
  return clone;
}

async function npm(cwd, ...args) {
  const { code, stdout, stderr } = await run(
    "npm",
    [...args, "--prefer-offline", "--no-audit", "--no-fund"],
    { cwd },
  );
  expect(code, stderr).toBe(0);
  return stdout;
}

/** Run All, noting each state that a node of the graphs is seen in. */
async function runAll(lab) {
  await lab.page.evaluate(() => {
    window.seenStates = new Set();
    const note = () =>
      document
        .querySelectorAll(".tf-Task")
        .forEach((node) => window.seenStates.add(`${node.dataset.name} ${node.dataset.state}`));
    new MutationObserver(note).observe(document.body, {
      subtree: true,
      attributes: true,
      attributeFilter: ["data-state"],
    });
  });
  await lab.command("notebook:run-all-cells");
  return (await lab.outputs()).flat();
}

async function openIntroduction(lab) {
  await lab.visit("/");
  await lab.idle();
  expect(await lab.page.title()).toContain("01-intro");
}

test("npm start says what it is doing before it runs anything", async () => {
  const clone = tempFolder();
  for (const name of ["scripts", "package.json", "package-lock.json"])
    fs.cpSync(path.join(ROOT, name), path.join(clone, name), { recursive: true });
  // With no npm to be found, it ends at its first step.
  const { code, stderr } = await run(process.execPath, ["scripts/start.mjs"], {
    cwd: clone,
    env: { PATH: clone },
  });
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^Setting up .*\nInstalling the npm packages.*\n.*npm ENOENT/),
  ]);
});

describe.skipIf(lacks("chromium"))("in a fresh clone", () => {
  test(
    "npm start leads to the introduction, and after a restart no cached app runs again",
    SLOW,
    async () => {
      const bare = process.env.PATH.split(path.delimiter)
        .filter((folder) => !folder.startsWith(ROOT))
        .join(path.delimiter);
      const lab = await Lab.start(cloneCheckout(), {
        command: ["npm", "start", "--"],
        env: { PATH: bare, npm_config_prefer_offline: "true" },
      });
      await lab.page.setViewportSize({ width: 1200, height: 5200 });
      await openIntroduction(lab);
      await lab.command("application:toggle-left-area");
      await runAll(lab);
      expect(await lab.page.evaluate(() => [...window.seenStates])).toEqual(
        expect.arrayContaining([
          "countInMillion running",
          "countInMillion queued",
          "sum waiting",
          "sum done",
        ]),
      );
      expect(await lab.notebook.locator(".tf-Traceback").innerText()).toMatch(
        /RangeError: "4o4" is not a number[^]*in toNumber at Cell \[6\], line 3/,
      );
      expect(JSON.stringify(await lab.outputs())).toMatch(/is \d\.\d times as likely to be late/);
      await expect
        .poll(() => lab.notebook.locator('.tf-Task[data-name="lateShare"][data-origin="ran"]').count())
        .toBe(6);
      await lab.notebook.locator(".vega-embed :is(canvas, svg.marks)").waitFor();
      await expect.poll(() => lab.notebook.locator(".tf-mod-outdated").count()).toBe(0);
      await screenshot(lab.page, "introduction");

      await lab.restartKernel();
      const tasks = (await runAll(lab)).flatMap(({ data }) => data?.[RUN_MIME]?.tasks ?? []);
      const origins = tasks
        .filter(({ name }) => /^(countInMillion|sum|load|lateShare)$/.test(name))
        .map(({ origin }) => origin);
      expect([origins, lab.ownErrors]).toEqual([Array(28).fill("cache"), []]);
      expect(JSON.stringify(await lab.outputs())).toContain("Restored from the cache");
    },
  );
});

describe("installed in an empty folder", () => {
  const installed = {};
  const install = async (source) => {
    const folder = writeFiles(tempFolder("my project "), { "package.json": "{}" });
    await npm(folder, "install", "tslab", source);
    return folder;
  };
  beforeAll(async () => {
    const store = tempFolder();
    await npm(ROOT, "pack", "--pack-destination", store);
    installed.tarball = await install(path.join(store, fs.readdirSync(store)[0]));
  }, SLOW.timeout);

  const inPackage = (...parts) => path.join(installed.tarball, "node_modules/tslab-flow", ...parts);
  const packedIn = (folder) => fs.readdirSync(inPackage(folder), { recursive: true });

  test("the tarball brings no package that its code does not load", () => {
    const code = packedIn("dist")
      .filter((name) => name.endsWith(".js") && !name.startsWith("labextension"))
      .map((name) => fs.readFileSync(inPackage("dist", name), "utf8"))
      .join("\n");
    const { dependencies } = JSON.parse(fs.readFileSync(inPackage("package.json"), "utf8"));
    const isLoaded = (name) => new RegExp(`(require|resolve|import)\\("${name}["/]`).test(code);
    expect(Object.keys(dependencies).filter((name) => !isLoaded(name))).toEqual([]);
    expect(fs.existsSync(inPackage("../vega-datasets"))).toBe(false);
  });

  test("the tarball has the tutorials' data, and no source maps or private declarations", () => {
    expect(packedIn("notebooks/data")).toEqual(fs.readdirSync(path.join(ROOT, "notebooks/data")));
    expect(packedIn("dist").filter((name) => /^\.|\.map$|^cli.*\.d\.ts$/.test(name))).toEqual([]);
  });

  test.each([
    ["main.cjs", `const { app } = require("tslab-flow"); ${DIAMOND} answer.then(console.log);`],
    ["main.mjs", `import { app } from "tslab-flow"; ${DIAMOND} console.log(await answer);`],
  ])("the tarball runs the diamond in %s, which ends by itself", async (name, source) => {
    expect(await runScript(source, { folder: installed.tarball, name })).toMatchObject({
      code: 0,
      stdout: "42\n",
      stderr: "",
    });
  });

  test.each(["its own", "a global"])(
    "the tarball runs the diamond in a kernel started by %s tslab",
    async (whose) => {
      const program = path.join(
        whose === "its own" ? installed.tarball : ROOT,
        "node_modules/tslab/bin/tslab",
      );
      const kernel = await Kernel.start(installed.tarball, {
        command: [process.execPath, program, "kernel", "--config-path"],
      });
      const cell = await kernel.run('import { app } from "tslab-flow";', `${DIAMOND} await answer`);
      expect([cell.stdout, cell.stderr, cell.view.tasks.length]).toEqual(["42\n", "", 4]);
    },
  );

  test.skipIf(lacks("chromium")).each(sized(["tarball"], ["tarball", "git URL"]))(
    "from the %s, `tslab-flow lab` leads a user who is not root to a live graph",
    SLOW,
    async (source) => {
      const folder = installed[source] ?? (await install(`git+file://${encodeURI(cloneCheckout())}`));
      const home = tempFolder();
      const command = ["npx", "--no-install", "tslab-flow", "lab"];
      // Root becomes an ordinary user in a user namespace, where it can still read the Python that it installed.
      const asUser =
        process.getuid() === 0 ? ["unshare", "--user", "--map-user=1000", "--map-group=1000"] : [];
      const lab = await Lab.start(folder, { command: [...asUser, ...command], home, env: { HOME: home } });
      await openIntroduction(lab);
      await lab.command("notebook:clear-all-cell-outputs");
      for (const position of [1, 3]) await lab.runCell(position);
      await expect
        .poll(() => lab.notebook.locator('.tf-Run[data-live="true"] .tf-Task[data-state="done"]').count())
        .toBe(4);
      expect(lab.ownErrors).toEqual([]);
    },
  );
});
