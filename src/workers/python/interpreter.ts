import type { ChildProcess } from "node:child_process";
import fs from "node:fs";
import type { Socket } from "node:net";
import os from "node:os";
import path from "node:path";
import { createInterface } from "node:readline";
import { newFolderName } from "../../codec";
import type { EnvVars } from "../../support/env-vars";
import { WorkerLost } from "../../support/errors";
import { runAtExit } from "../../support/system/exit-hook";
import { killGuarded, spawnGuarded } from "../../support/system/guarded-process";
import { PythonReads, type Seen } from "./reads";

const HOST = path.join(__dirname, "host.py");
const LAST_WORDS = 2000;

export interface PythonError {
  name: string;
  message: string;
  /** Innermost first. */
  frames: [name: string, file: string, line: number, column: number][];
  cause: PythonError | null;
  status: number | null;
  headers: Record<string, string> | null;
}

/** It has one of the first four. */
export interface Reply {
  value?: unknown;
  error?: PythonError;
  missing?: string;
  refusal?: string;
  seen: Seen | null;
}

export type Print = (stream: "stdout" | "stderr", text: string) => void;

/** One Python process, which takes one call at a time, and ends when its worker does. */
export class Interpreter {
  readonly reads = new PythonReads();
  /** Each begins the paths of files for large values. One that is left behind goes as a value's does. */
  readonly stems: string[];
  isGone = false;
  private readonly child: ChildProcess;
  private readonly channel: Socket;
  private call?: { print: Print; resolve(reply: Reply): void; reject(error: unknown): void };
  private said = "";

  constructor(
    program: string,
    readonly env: EnvVars,
    readonly cwd: string,
  ) {
    const folder = newFolderName();
    const folders = [...(fs.existsSync("/dev/shm") ? ["/dev/shm"] : []), os.tmpdir()].map((place) =>
      path.join(place, folder),
    );
    this.stems = folders.map((each) => path.join(each, "value"));
    const disarm = runAtExit(["rm", "-rf", ...folders]);
    this.child = spawnGuarded([program, "-u", HOST, ...this.stems], ["ignore", "pipe", "pipe", "pipe"], {
      cwd,
      env,
    });
    this.channel = (this.child.stdio[3] as Socket).on("error", () => {});
    createInterface({ input: this.channel })
      .on("error", () => {})
      .on("line", (line) => this.hear(JSON.parse(line)));
    for (const stream of ["stdout", "stderr"] as const)
      (this.child[stream] as Socket)
        .setEncoding("utf8")
        .unref()
        .on("data", (text: string) => {
          if (stream === "stderr") this.said = (this.said + text).slice(-LAST_WORDS);
          this.call?.print(stream, text);
        });
    const end = (how: string): void => {
      this.stop();
      for (const each of folders) fs.rmSync(each, { recursive: true, force: true });
      disarm();
      // What it wrote last may still be on its way.
      setTimeout(
        () => this.call?.reject(new WorkerLost(`Python (${program}) ${how}.\n${this.said}`.trim())),
        20,
      );
    };
    this.child.on("error", (error) => end(`could not be started: ${error.message}`));
    this.child.on("exit", (code, signal) =>
      end(signal ? `was ended by ${signal}` : `ended with exit code ${code}`),
    );
  }

  ask(request: object, print: Print): Promise<Reply> {
    this.child.ref();
    this.channel.ref().write(`${JSON.stringify(request)}\n`);
    return new Promise((resolve, reject) => (this.call = { print, resolve, reject }));
  }

  stop(): void {
    if (!this.isGone) killGuarded(this.child);
    this.isGone = true;
  }

  private hear(message: Reply | { stream: "stdout" | "stderr"; text: string }): void {
    const { call } = this;
    if ("stream" in message) return call?.print(message.stream, message.text);
    [this.call, this.said] = [undefined, ""];
    this.child.unref();
    this.channel.unref();
    call?.resolve(message);
  }
}
