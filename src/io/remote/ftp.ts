import { randomBytes } from "node:crypto";
import { stat } from "node:fs/promises";
import type { Client } from "basic-ftp";
import {
  BuiltInStager,
  DEFAULT_STALL_MS,
  type Fetched,
  loginOf,
  permanent,
  type Stager,
  type Transfer,
} from "./stager";

export class FtpStager extends BuiltInStager implements Stager {
  readonly schemes = ["ftp", "ftps"];

  stageIn(transfer: Transfer): Promise<Fetched> {
    return this.connected(transfer, async (client, remote) => {
      // Both commands are extensions that a server may lack.
      const size = await client.size(remote).catch(() => undefined);
      const modified = await client.lastMod(remote).catch(() => undefined);
      // The date has whole seconds, so that of a file written just now proves nothing.
      const version =
        modified && Date.now() - modified.getTime() > 2000 ? `${modified.getTime()} ${size}` : undefined;
      if (version !== undefined && version === transfer.version) return { unchanged: true };
      client.trackProgress(({ bytes }) => transfer.progress(bytes, size));
      await client.downloadTo(transfer.path, remote);
      const received = (await stat(transfer.path)).size;
      if (size !== undefined && received !== size)
        throw new Error(`it was cut off after ${received} of ${size} bytes`);
      return { version };
    });
  }

  stageOut(transfer: Transfer): Promise<void> {
    return this.connected(transfer, async (client, remote) => {
      const { size } = await stat(transfer.path);
      const partial = `${remote}.${randomBytes(4).toString("hex")}.part`;
      client.trackProgress(({ bytes }) => transfer.progress(bytes, size));
      try {
        await client.uploadFrom(transfer.path, partial);
        await client.rename(partial, remote);
      } catch (error) {
        await client.remove(partial, true).catch(() => {});
        throw error;
      }
    });
  }

  private async connected<T>(
    { url, signal }: Transfer,
    use: (client: Client, remote: string) => Promise<T>,
  ): Promise<T> {
    const ftp = require("basic-ftp") as typeof import("basic-ftp");
    const client = new ftp.Client(this.options.timeout ?? DEFAULT_STALL_MS);
    const close = (): void => client.close();
    signal.addEventListener("abort", close);
    try {
      await client.access({
        host: url.hostname.replace(/^\[|\]$/g, ""),
        port: Number(url.port) || 21,
        secure: url.protocol === "ftps:",
        ...(url.username ? loginOf(url) : {}),
      });
      // As RFC 1738 has it, the path starts at the login folder; `%2F` starts it at the root.
      return await use(client, decodeURIComponent(url.pathname.slice(1)));
    } catch (error) {
      throw error instanceof ftp.FTPError && error.code >= 500
        ? permanent(`the server answered ${error.message}`)
        : error;
    } finally {
      signal.removeEventListener("abort", close);
      close();
    }
  }
}
