import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, expect } from "vitest";
import { kernelCommand } from "../../dist/cli/setup/install.js";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";
import { OutputCollector } from "../../dist/cli/jobs/outputs.js";
import { project } from "./folders";

export const RUN_MIME = "application/vnd.tslab-flow.run+json";
export const ERROR_MIME = "application/vnd.tslab-flow.error+json";

const running = new Set();
afterAll(() => Promise.all([...running].map((kernel) => kernel.stop())));

/** One execution. Its getters follow outputs that arrive after it has ended. */
class Execution {
  constructor(outputs, done) {
    this.outputs = outputs;
    this.done = done.then((reply) => Object.assign(this, { reply, status: reply.status }));
  }
  stream(name) {
    return this.outputs.flatMap((output) => (output.name === name ? output.text : [])).join("");
  }
  bundles(mime) {
    return this.outputs.flatMap(({ data }) => (data?.[mime] ? data : []));
  }
  get stdout() {
    return this.stream("stdout");
  }
  get stderr() {
    return this.stream("stderr");
  }
  /** What a cached cell says of itself. */
  get note() {
    return (
      this.bundles("text/html").find((data) => data["text/html"].includes("tf-CellNote"))?.["text/plain"] ??
      ""
    );
  }
  get view() {
    return this.bundles(RUN_MIME)[0]?.[RUN_MIME];
  }
  get tracebacks() {
    return this.bundles(ERROR_MIME).map((data) => data[ERROR_MIME]);
  }
  get tracebackText() {
    return this.bundles(ERROR_MIME)
      .map((data) => data["text/plain"])
      .join("\n");
  }
}

/** A real kernel: by default, the one that `lab` and `run` start. */
export class Kernel {
  static async start(folder = project(), { command = kernelCommand("tslab"), env = {} } = {}) {
    const kernel = Object.assign(new Kernel(), { folder, messages: [], collector: new OutputCollector() });
    kernel.client = await KernelClient.start(command, folder, { ...process.env, ...env });
    kernel.client.messages.subscribe((message) => {
      kernel.messages.push(message);
      kernel.collector.take(message);
    });
    running.add(kernel);
    return kernel;
  }

  submit(code, cellId) {
    const { id, done } = this.client.execute(code, cellId);
    return Object.assign(new Execution(this.collector.of(id), done), { id });
  }

  async attempt(code, cellId) {
    const execution = await this.submit(code, cellId).done;
    // tslab aborts whatever arrives within 200 ms of an error.
    if (execution.status !== "ok") await sleep(250);
    return execution;
  }

  /** Runs cells that must succeed, and gives the last. */
  async run(...cells) {
    let execution;
    for (const code of cells) {
      execution = await this.attempt(code);
      expect(
        execution.status,
        `${code}\n${execution.stderr}${execution.reply.traceback?.join("\n") ?? ""}`,
      ).toBe("ok");
    }
    return execution;
  }

  /** The value of an expression, by way of JSON. */
  async value(expression) {
    const { stdout } = await this.run(`console.log(JSON.stringify(await Promise.resolve(${expression})))`);
    return JSON.parse(stdout.trim().split("\n").at(-1));
  }

  interrupt() {
    this.client.process.kill("SIGINT");
  }

  async stop() {
    running.delete(this);
    await this.client.shutdown();
  }

  async kill() {
    running.delete(this);
    this.client.process.kill("SIGKILL");
    await this.client.exited;
  }
}

export const IMPORT_ALL = `import { app, bashApp, cache, cached, configure, explain, Fail, failed, file, gather, graph, inline, joinApp,
  lastFailure, maybe, output, processes, progress, replay, retryFailed, seq, sh, share, shutdown, tasks, threads, timeline,
  waitAll, workflow } from "tslab-flow";
import * as fs from "fs";`;

/** Cell code for apps: waits until a file exists. */
export const GATE = `const gate = async (name: string) => { while (!fs.existsSync(name)) await new Promise((r) => setTimeout(r, 5)); };`;
