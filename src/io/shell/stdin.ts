import { openSync } from "node:fs";
import { types } from "node:util";
import { ConfigError } from "../../support/errors";
import { statOf } from "../../support/stat";
import { preview } from "../../support/text";
import { DataFile } from "../files/data-file";

/** What a command can be given to read. Text is written as UTF-8. */
export type Stdin = string | ArrayBuffer | ArrayBufferView | DataFile;

export const STDIN_KINDS = "text, bytes or a file()";

export function isStdin(value: unknown): value is Stdin {
  if (value instanceof DataFile) return value.role === "input";
  return typeof value === "string" || types.isArrayBuffer(value) || ArrayBuffer.isView(value);
}

/** The descriptor of a file, which the caller must close, or the data to write to a pipe. */
export function openStdin(appName: string, stdin: unknown): number | string | Uint8Array {
  if (!isStdin(stdin)) {
    throw new ConfigError(
      `shell app "${appName}": the future given as "stdin" must give ${STDIN_KINDS}, not ${preview(stdin)}.\n` +
        'For what another command printed, pass future.get("stdout"); for other data, future.pipe(JSON.stringify).',
    );
  }
  if (typeof stdin === "string") return stdin;
  if (ArrayBuffer.isView(stdin)) return new Uint8Array(stdin.buffer, stdin.byteOffset, stdin.byteLength);
  if (!(stdin instanceof DataFile)) return new Uint8Array(stdin);
  if (statOf(stdin.path)?.isDirectory()) {
    throw new ConfigError(
      `shell app "${appName}" has the folder ${stdin.path} as "stdin". Name a file in it, or pass the folder as an argument.`,
    );
  }
  return openSync(stdin.path, "r");
}
