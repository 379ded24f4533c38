import { createReadStream, createWriteStream } from "node:fs";
import { stat } from "node:fs/promises";
import type { IncomingMessage, OutgoingHttpHeaders } from "node:http";
import { pipeline } from "node:stream/promises";
import {
  BuiltInStager,
  DEFAULT_STALL_MS,
  type Fetched,
  loginOf,
  permanent,
  type Stager,
  type Transfer,
} from "./stager";

const MOST_REDIRECTS = 10;

/** A date has whole seconds, so it identifies a version only if the file was older than that when it was served. */
function versionOf({ headers }: IncomingMessage): string | undefined {
  if (headers.etag) return `if-none-match ${headers.etag}`;
  const modified = headers["last-modified"];
  const age = Date.parse(headers.date ?? "") - Date.parse(modified ?? "");
  return age >= 2000 ? `if-modified-since ${modified}` : undefined;
}

function requireSuccess(response: IncomingMessage): void {
  const status = response.statusCode ?? 0;
  if (status >= 200 && status < 300) return;
  response.destroy();
  const message = `the server answered ${status} ${response.statusMessage}`;
  throw status >= 500 || status === 408 || status === 429 ? new Error(message) : permanent(message);
}

/** Built on `node:http` because `fetch` would unpack a `.gz` file that is served with a content encoding,
 * and `follow-redirects` would hold a whole upload in memory. */
export class HttpStager extends BuiltInStager implements Stager {
  readonly schemes = ["http", "https"];

  async stageIn(transfer: Transfer): Promise<Fetched> {
    const [, condition, value] = /^(\S+) (.*)$/.exec(transfer.version ?? "") ?? [];
    const response = await this.follow(transfer, "GET", condition ? { [condition]: value } : {});
    if (response.statusCode === 304 && condition) {
      response.destroy();
      return { unchanged: true };
    }
    requireSuccess(response);
    const total = Number(response.headers["content-length"]) || undefined;
    let received = 0;
    response.on("data", (chunk: Buffer) => transfer.progress((received += chunk.length), total));
    const copy = createWriteStream(transfer.path);
    const closed = new Promise<void>((resolve) => copy.once("close", resolve));
    try {
      await pipeline(response, copy);
    } catch (error) {
      // The stream may still be opening, and would then create the file after it has been cleared away.
      await closed;
      const { syscall } = error as NodeJS.ErrnoException;
      if (response.complete || syscall === "open" || syscall === "write") throw error;
      throw new Error(`it was cut off after ${received}${total ? ` of ${total}` : ""} bytes`, {
        cause: error,
      });
    }
    return { version: versionOf(response) };
  }

  async stageOut(transfer: Transfer): Promise<void> {
    const response = await this.follow(transfer, "PUT", {
      "content-length": (await stat(transfer.path)).size,
    });
    requireSuccess(response);
    response.destroy();
  }

  private async follow(
    transfer: Transfer,
    method: string,
    headers: OutgoingHttpHeaders,
  ): Promise<IncomingMessage> {
    let url = transfer.url;
    for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
      const response = await this.send(transfer, url, method, headers);
      const { location } = response.headers;
      if (!location || ![301, 302, 303, 307, 308].includes(response.statusCode!)) return response;
      response.destroy();
      url = new URL(location, url);
    }
    throw permanent(`the server redirected more than ${MOST_REDIRECTS} times`);
  }

  private send(
    transfer: Transfer,
    url: URL,
    method: string,
    headers: OutgoingHttpHeaders,
  ): Promise<IncomingMessage> {
    const client = require(
      url.protocol === "https:" ? "node:https" : "node:http",
    ) as typeof import("node:http");
    const { user, password } = loginOf(transfer.url);
    // A redirect to another server does not get the password.
    const auth = (user || password) && url.origin === transfer.url.origin ? `${user}:${password}` : undefined;
    const timeout = this.options.timeout ?? DEFAULT_STALL_MS;
    return new Promise((resolve, reject) => {
      const options = { method, headers, auth, timeout, signal: transfer.signal, agent: false };
      const request = client.request(url.origin + url.pathname + url.search, options, resolve);
      request.on("error", reject);
      request.on("timeout", () => request.destroy(new Error(`the server sent nothing for ${timeout} ms`)));
      if (method === "GET") return void request.end();
      let sent = 0;
      const body = createReadStream(transfer.path);
      body.on("data", (chunk) =>
        transfer.progress((sent += chunk.length), Number(headers["content-length"])),
      );
      pipeline(body, request).catch(reject);
    });
  }
}
