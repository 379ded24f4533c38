import { optionChecker } from "../../support/validate";

/** One file to move between a URL and a local path. */
export interface Transfer {
  url: URL;
  path: string;
  /** What `stageIn` returned for the copy that we already have, if we have one. */
  version?: string;
  /** Aborted when no task needs the file any more. */
  signal: AbortSignal;
  progress(bytes: number, total?: number): void;
}

/** What a stager has to say after fetching a file. */
export interface Fetched {
  /** Anything that changes when the remote file does, such as an ETag. */
  version?: string;
  /** The remote file is still at `transfer.version`, and nothing was written. */
  unchanged?: boolean;
}

/**
 * Moves files for some URL schemes. Retries, temporary names and the reuse of copies are taken care
 * of. Throw an error with `permanent: true` when trying again cannot help.
 */
export interface Stager {
  /** Without the colon: `["http", "https"]`. */
  schemes: string[];
  /** Who moves the files: the kernel (the default), or the worker that runs the task. */
  where?: "kernel" | "worker";
  /** How often to try again after a failure. Default: 3. */
  retries?: number;
  stageIn(transfer: Transfer): Promise<Fetched | void>;
  stageOut?(transfer: Transfer): Promise<void>;
}

export interface StagerOptions extends Pick<Stager, "where" | "retries"> {
  /** Milliseconds without any data after which an attempt is given up. Default: 60,000. */
  timeout?: number;
}

export const DEFAULT_STALL_MS = 60_000;

/** What the library's own stagers have in common. */
export class BuiltInStager<Options extends StagerOptions = StagerOptions> {
  readonly where: Stager["where"];
  readonly retries: Stager["retries"];

  constructor(protected readonly options: Options) {
    this.where = options.where;
    this.retries = options.retries;
  }
}

export const checkStagerOptions = optionChecker((is) => ({
  where: is.oneOf("kernel", "worker"),
  retries: is.count(0),
  timeout: is.milliseconds(1),
}));

export function isStager(value: unknown): value is Stager {
  const stager = value as Stager | null;
  return Array.isArray(stager?.schemes) && typeof stager.stageIn === "function";
}

export function permanent(message: string): Error {
  return Object.assign(new Error(message), { permanent: true });
}

export function loginOf(url: URL): { user: string; password: string } {
  const { unescape } = require("node:querystring") as typeof import("node:querystring");
  return { user: unescape(url.username), password: unescape(url.password) };
}
