import type { Logger } from "pino";
import { redact } from "./secrets";

export type LogLevel = "debug" | "info" | "warn";
export type LogDestination = string | { write(line: string): unknown };

let logger: Logger | undefined;
let closeFile: (() => void) | undefined;

/** Sends the library's own log to a file or a stream, as lines of JSON. No destination: silence. */
export function openLog(destination?: LogDestination, level: LogLevel = "debug"): void {
  let next: Logger | undefined;
  let file: { end(): void; write(line: string): unknown } | undefined;
  if (destination !== undefined) {
    const pino = require("pino") as typeof import("pino");
    const stream =
      typeof destination === "string"
        ? (file = pino.destination({ dest: destination, sync: true, mkdir: true, mode: 0o600 }))
        : destination;
    next = pino(
      {
        level,
        base: { pid: process.pid },
        timestamp: pino.stdTimeFunctions.isoTime,
        formatters: { level: (label) => ({ level: label }) },
      },
      { write: (line) => void stream.write(redact(line)) },
    );
  }
  closeFile?.();
  closeFile = file && ((): void => file.end());
  logger = next;
}

export function isLogging(): boolean {
  return logger !== undefined;
}

export function log(level: LogLevel, message: string, fields: object = {}): void {
  try {
    logger?.[level](fields, message);
  } catch {
    // A full disk under the log must not fail a task.
  }
}

const warned = new Set<string>();

/** Tells the user on standard error, once for each topic. */
export function warnOnce(message: string, topic = message): void {
  if (warned.has(topic)) return;
  warned.add(topic);
  log("warn", message);
  process.stderr.write(`tslab-flow warning: ${redact(message)}\n`);
}

export function forgetWarnings(): void {
  warned.clear();
}
