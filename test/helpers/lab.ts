import fs from "node:fs";
import path from "node:path";
import { chromium } from "playwright-core";
import { afterAll, expect, vi } from "vitest";
import { freePorts } from "../../dist/support/system/ports.js";
import { findProgram } from "../../dist/support/system/programs.js";
import { ROOT, tempFolder, writeFiles } from "./folders";
import { CLI, start } from "./processes";

const closers = [];
afterAll(async () => {
  for (const close of closers.splice(0).reverse()) await close();
});

const OVERRIDES = {
  "@jupyterlab/apputils-extension/notification.jupyterlab-settings":
    '{ "fetchNews": "false", "checkForUpdates": false }',
};

export async function openBrowser() {
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ];
  const browser = await chromium.launch({ executablePath: findProgram("chromium"), args });
  closers.push(() => browser.close());
  return browser;
}

export async function screenshot(target, name) {
  await target.screenshot({ path: path.join(ROOT, "test/screenshots", `${name}.png`) });
}

/** A real JupyterLab on loopback, in a real Chromium. */
export class Lab {
  /** `command` starts JupyterLab, and is given its arguments. */
  static async start(
    folder,
    {
      command = [process.execPath, CLI, "lab", "--no-tutorials"],
      env = {},
      home = tempFolder(),
      ...options
    } = {},
  ) {
    const [port] = await freePorts(1);
    writeFiles(path.join(home, "settings"), OVERRIDES);
    const folders = {
      JUPYTER_CONFIG_DIR: "config",
      JUPYTER_DATA_DIR: "data",
      JUPYTERLAB_SETTINGS_DIR: "settings",
      JUPYTERLAB_WORKSPACES_DIR: "workspaces",
    };
    const args = [
      "--no-browser",
      "--ip=127.0.0.1",
      `--port=${port}`,
      "--IdentityProvider.token=test",
      "--expose-app-in-browser",
      "--LabApp.extension_manager=readonly",
    ];
    const server = start(command[0], [...command.slice(1), ...args], {
      ...options,
      cwd: folder,
      detached: true,
      env: {
        ...Object.fromEntries(Object.entries(folders).map(([name, sub]) => [name, path.join(home, sub)])),
        ...env,
      },
    });
    closers.push(
      () => (server.child.exitCode === null && process.kill(-server.child.pid, "SIGTERM"), server.ended),
    );
    const log = () => server.printed.stdout + server.printed.stderr;
    await vi.waitUntil(() => server.child.exitCode !== null || log().includes(`127.0.0.1:${port}/`), {
      timeout: 600_000,
      interval: 200,
    });
    expect(server.child.exitCode, log()).toBeNull();

    const page = await (await openBrowser()).newPage({ viewport: { width: 1400, height: 1000 } });
    page.setDefaultTimeout(Number(process.env.POLL_MS ?? 30_000));
    const errors = [];
    page.on("pageerror", (error) => errors.push(error.stack));
    page.on(
      "console",
      (message) => message.type() === "error" && errors.push(`${message.text()} ${message.location().url}`),
    );
    page.on("dialog", (dialog) =>
      dialog.type() === "beforeunload"
        ? dialog.accept()
        : (errors.push("tslab-flow let a script open a dialog"), dialog.dismiss()),
    );
    return Object.assign(new Lab(), { folder, page, errors, url: `http://127.0.0.1:${port}` });
  }

  /** Errors in the browser's console that come from the extension. */
  get ownErrors() {
    return this.errors.filter((text) => /tslab-flow|<(path|rect|g|svg|text)> attribute/.test(text));
  }

  get notebook() {
    return this.page.locator(
      '.jp-NotebookPanel:not(.lm-mod-hidden, [aria-hidden="true"], [style*="content-visibility: hidden"])',
    );
  }

  cell(position) {
    return this.notebook.locator(".jp-CodeCell").nth(position);
  }

  async visit(route = "/lab") {
    await this.page.goto(`${this.url}${route}?token=test`);
    await this.page.waitForFunction(() => window.jupyterapp);
    await this.page.evaluate(() => window.jupyterapp.restored);
  }

  /** The notebook's own indicator says idle before there is a kernel. */
  idle() {
    const isIdle = () => {
      const context = window.jupyterapp.shell.currentWidget?.sessionContext;
      return context?.isReady && context.kernelDisplayStatus === "idle";
    };
    return this.page.waitForFunction(isIdle, null, { timeout: 90_000 });
  }

  command(id, args) {
    return this.page.evaluate(
      ([name, given]) => window.jupyterapp.commands.execute(name, given).then(() => {}),
      [id, args],
    );
  }

  /** Starts a command without waiting for it. */
  begin(id, args) {
    return this.page.evaluate(
      ([name, given]) => void window.jupyterapp.commands.execute(name, given),
      [id, args],
    );
  }

  /** Writes a notebook of these cells and opens it. */
  async create(name, sources) {
    this.write(name, sources);
    await this.command("docmanager:open", { path: name });
    await this.page.waitForFunction(
      (path) => window.jupyterapp.shell.currentWidget?.context?.path === path,
      name,
    );
    await this.idle();
  }

  write(name, sources) {
    const cells = sources.map((source, n) => ({
      cell_type: "code",
      id: `cell-${n}`,
      metadata: {},
      source,
      outputs: [],
      execution_count: null,
    }));
    const metadata = { kernelspec: { name: "tslab", display_name: "TypeScript", language: "typescript" } };
    fs.writeFileSync(
      path.join(this.folder, name),
      JSON.stringify({ cells, metadata, nbformat: 4, nbformat_minor: 5 }),
    );
  }

  async runCell(position, { wait = true } = {}) {
    await this.page.evaluate(
      (index) => void (window.jupyterapp.shell.currentWidget.content.activeCellIndex = index),
      position,
    );
    await (wait ? this.command("notebook:run-cell") : this.begin("notebook:run-cell"));
    return this.cell(position);
  }

  /** The outputs of the open notebook, cell by cell. */
  outputs() {
    return this.page.evaluate(() =>
      window.jupyterapp.shell.currentWidget.model
        .toJSON()
        .cells.flatMap(({ outputs }) => (outputs ? [outputs] : [])),
    );
  }

  async setTheme(theme) {
    await this.command("apputils:change-theme", { theme: `JupyterLab ${theme}` });
    await this.page.waitForSelector(`body[data-jp-theme-light="${theme === "Light"}"]`, {
      state: "attached",
    });
    await this.page.waitForSelector("#jupyterlab-splash", { state: "detached" });
  }

  async restartKernel() {
    await this.page.evaluate(() => window.jupyterapp.shell.currentWidget.sessionContext.restartKernel());
    // A page that connects late misses the new kernel's first status, and hears no other until it asks.
    const ask = () => {
      const context = window.jupyterapp.shell.currentWidget.sessionContext;
      if (context.kernelDisplayStatus !== "idle") context.session.kernel.requestKernelInfo().catch(() => {});
      return context.kernelDisplayStatus;
    };
    await expect.poll(() => this.page.evaluate(ask), { interval: 1000, timeout: 90_000 }).toBe("idle");
    await this.idle();
  }
}
