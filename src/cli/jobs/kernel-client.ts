import type { ChildProcess } from "node:child_process";
import { createHmac, randomUUID } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Dealer, Subscriber } from "zeromq";
import { Emitter } from "../../support/emitter";
import { runAtExit } from "../../support/system/exit-hook";
import { killGuarded, spawnGuarded } from "../../support/system/guarded-process";
import { freePorts } from "../../support/system/ports";
import { IS_WINDOWS } from "../../support/system/windows";
import { type Answer, COMM_TARGET, type Request } from "../../views/model";

type Content = Record<string, unknown>;
type SentRequest = { id: string; done: Promise<Content> };

export interface JupyterMessage {
  type: string;
  /** The id of the request that it answers. */
  parent: string;
  content: Content;
}

const CHANNELS = ["shell", "iopub", "control", "stdin", "hb"];
const DELIMITER = "<IDS|MSG>";
const START_WAIT_MS = 300_000;
const SHUTDOWN_WAIT_MS = 15_000;

/** Starts a Jupyter kernel and talks to it, with no Python in between. It ends when we do, with all that it started. */
export class KernelClient {
  readonly messages = new Emitter<[JupyterMessage]>();
  /** What the kernel and its programs write to their own standard output and error. */
  readonly written = new Emitter<[name: "stdout" | "stderr", text: string]>();
  readonly exited: Promise<unknown>;
  private readonly shell = new Dealer({ linger: 0 });
  private readonly iopub = new Subscriber({ linger: 0, receiveHighWaterMark: 0 });
  private readonly session = randomUUID();
  private sending: Promise<unknown> = Promise.resolve();
  private stderr = "";

  private constructor(
    readonly process: ChildProcess,
    private readonly key: string,
    [shellPort, iopubPort]: number[],
  ) {
    for (const name of ["stdout", "stderr"] as const)
      process[name]!.setEncoding("utf8").on("data", (text: string) => this.written.emit(name, text));
    process.stderr!.on("data", (chunk) => (this.stderr = (this.stderr + chunk).slice(-2000)));
    this.exited = once(process, "exit").finally(() => {
      killGuarded(process);
      for (const socket of [this.shell, this.iopub]) socket.close();
    });
    this.shell.connect(`tcp://127.0.0.1:${shellPort}`);
    this.iopub.connect(`tcp://127.0.0.1:${iopubPort}`);
    this.iopub.subscribe();
    for (const socket of [this.shell, this.iopub]) void this.listen(socket);
  }

  /** `command` is followed by the path of the connection file. */
  static async start(command: string[], cwd: string, env = process.env): Promise<KernelClient> {
    const ports = await freePorts(CHANNELS.length);
    const named = Object.fromEntries(CHANNELS.map((channel, at) => [`${channel}_port`, ports[at]]));
    const key = randomUUID();
    const folder = path.resolve(os.tmpdir(), `tslab-flow-${randomUUID()}`);
    const file = path.join(folder, "connection.json");
    const connection = { transport: "tcp", ip: "127.0.0.1", signature_scheme: "hmac-sha256", key };
    const disarm = runAtExit(["rm", "-rf", folder]);
    try {
      fs.mkdirSync(folder, { mode: 0o700 });
      fs.writeFileSync(file, JSON.stringify({ ...connection, ...named }));
      const child = spawnGuarded([...command, file], ["ignore", "pipe", "pipe"], { cwd, env });
      const client = new KernelClient(child, key, ports);
      await client.answering();
      return client;
    } finally {
      fs.rmSync(folder, { recursive: true, force: true });
      disarm();
    }
  }

  /** Sends a message and returns its id. */
  send(type: string, content: object, metadata: object = {}): string {
    const header = {
      msg_id: randomUUID(),
      msg_type: type,
      session: this.session,
      username: "",
      version: "5.3",
      date: new Date().toISOString(),
    };
    const parts = [header, {}, metadata, content].map((part) => JSON.stringify(part));
    const signature = parts
      .reduce((hmac, part) => hmac.update(part), createHmac("sha256", this.key))
      .digest("hex");
    this.sending = this.sending.then(() => this.shell.send([DELIMITER, signature, ...parts])).catch(() => {});
    return header.msg_id;
  }

  /** `done` gives the reply once the kernel is idle again, and rejects if the kernel dies first. */
  request(type: string, content: object, metadata?: object): SentRequest {
    const id = this.send(type, content, metadata);
    let [reply, isIdle]: [Content | undefined, boolean] = [undefined, false];
    const done = this.answerTo(id, (message) => {
      if (message.type.endsWith("_reply")) reply = message.content;
      isIdle ||= message.content.execution_state === "idle";
      return isIdle ? reply : undefined;
    });
    done.catch(() => {});
    return { id, done };
  }

  execute(code: string, cellId?: string): SentRequest {
    const content = { code, silent: false, store_history: true, allow_stdin: false };
    return this.request("execute_request", content, { cellId });
  }

  /** Asks what the JupyterLab extension may. Nothing, if the kernel has gone. */
  ask(request: Request): Promise<Answer | undefined> {
    const id = this.send("comm_msg", {
      comm_id: `${COMM_TARGET}-${this.session}`,
      data: { ...request, id: 1 },
    });
    return this.answerTo(id, ({ content }) => {
      const data = content.data as Answer | undefined;
      return data?.id ? data : undefined;
    }).catch(() => undefined);
  }

  /** Stops the cell that is running, and what it waits for, as a terminal's Ctrl+C would. */
  interrupt(): void {
    if (this.process.exitCode !== null || this.process.signalCode !== null) return;
    // Windows has no such signals, and there the kernel shares our console.
    if (IS_WINDOWS) return;
    for (const signal of ["SIGCONT", "SIGINT"]) process.kill(-this.process.pid!, signal);
  }

  async shutdown(): Promise<void> {
    this.send("shutdown_request", { restart: false });
    const timer = setTimeout(() => killGuarded(this.process), SHUTDOWN_WAIT_MS);
    await this.exited.finally(() => clearTimeout(timer));
  }

  /** The first thing that `pick` finds in the messages that answer ours. Rejects if the kernel dies first. */
  private answerTo<T>(id: string, pick: (message: JupyterMessage) => T | undefined): Promise<T> {
    return new Promise((resolve, reject) => {
      const unsubscribe = this.messages.subscribe((message) => {
        const found = message.parent === id ? pick(message) : undefined;
        if (found) resolve((unsubscribe(), found));
      });
      const die = (): void => reject(new Error(`The kernel died.\n${this.stderr}`.trim()));
      this.exited.then(die, die);
    });
  }

  /** What is published before the subscription has reached the kernel is lost, so this asks until something is heard. */
  private async answering(): Promise<void> {
    const deadline = Date.now() + START_WAIT_MS;
    while (!(await Promise.race([this.request("kernel_info_request", {}).done, sleep(250)]))) {
      if (Date.now() < deadline) continue;
      killGuarded(this.process);
      await this.exited;
      throw new Error(
        `The kernel did not answer in ${START_WAIT_MS / 60_000} minutes, and was ended. Check that it may listen on 127.0.0.1, and try again.\n${this.stderr}`.trim(),
      );
    }
  }

  private async listen(socket: Dealer | Subscriber): Promise<void> {
    for await (const frames of socket) {
      const start = frames.findIndex((frame) => frame.toString() === DELIMITER) + 2;
      const [header, parent, , content] = frames
        .slice(start, start + 4)
        .map((frame) => JSON.parse(frame.toString()));
      this.messages.emit({ type: header.msg_type, parent: parent.msg_id, content });
    }
  }
}
