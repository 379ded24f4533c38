import { StagingError } from "../../support/errors";
import { FtpStager } from "./ftp";
import { checkGlobusOptions, type GlobusOptions, GlobusStager } from "./globus";
import { HttpStager } from "./http";
import { checkStagerOptions, type Stager, type StagerOptions } from "./stager";

/** A cluster looks for its scheme, and does the copying itself. To other executors, local files are in place already. */
const RSYNC: Stager = { schemes: ["file"], stageIn: async () => {} };

/** Stagers for an executor's `staging` option. Without one, HTTP and FTP files are moved by the kernel. */
export const staging = {
  /** `http:` and `https:` URLs: inputs by GET, outputs by PUT. */
  http(options: StagerOptions = {}): Stager {
    checkStagerOptions(options, "staging.http()");
    return new HttpStager(options);
  },
  /** `ftp:` URLs, and `ftps:` for FTP that turns to TLS. */
  ftp(options: StagerOptions = {}): Stager {
    checkStagerOptions(options, "staging.ftp()");
    return new FtpStager(options);
  },
  /** `globus://COLLECTION/path` URLs, moved by the `globus` command to and from a collection that sees this machine's files. */
  globus(options: GlobusOptions): Stager {
    checkGlobusOptions(options, "staging.globus()");
    return new GlobusStager({ ...options });
  },
  /** For a cluster whose nodes do not see the kernel's files: tasks' files are copied there and back through the provider's channel. */
  rsync(): Stager {
    return RSYNC;
  },
};

const DEFAULTS = [new HttpStager({}), new FtpStager({})];

export function stagerFor(url: string, configured: Stager[]): Stager {
  const scheme = url.slice(0, url.indexOf(":"));
  const all = [...configured, ...DEFAULTS];
  const stager = all.find(({ schemes }) => schemes.includes(scheme));
  if (stager) return stager;
  const known = [...new Set(["file", ...all.flatMap(({ schemes }) => schemes)])].join(", ");
  throw new StagingError(
    `Nothing can move ${url}: the scheme "${scheme}" is unknown. Known schemes: ${known}.\n` +
      "Give the executor a stager for it in its `staging` option.",
  );
}
