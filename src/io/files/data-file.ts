import path from "node:path";
import { inspect } from "node:util";

export type FileRole = "input" | "output";

/** A file or folder that an app reads or writes. Make one with `file()` or `output()`. */
export class DataFile {
  /** @internal */
  readonly role: FileRole;

  /** @internal */
  constructor(localPath: string, url: string | undefined, role: FileRole) {
    this.path = localPath;
    this.url = url;
    this.role = role;
  }

  /** An absolute path on the machine where the app runs. */
  readonly path: string;

  /** Where a remote file comes from or goes to, with its password hidden. */
  readonly url: string | undefined;

  /** The last part of the path. */
  get name(): string {
    return path.basename(this.path);
  }

  toString(): string {
    return this.path;
  }

  /** @internal */
  [inspect.custom](): string {
    return `${this.role === "input" ? "file" : "output"}(${JSON.stringify(this.url ?? this.name)})`;
  }
}
