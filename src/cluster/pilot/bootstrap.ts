import { INITIAL_ENV } from "../../support/env-vars";
import { ownZone } from "../../support/locale";
import { LIBRARY_DIR, libraryVersion } from "../../support/paths";
import { HUGE_PAGES } from "../../support/system/huge-pages";
import { words } from "../providers/common/channel";
import type { PilotSettings } from "../queues/messages";

/**
 * Runs on a node that may have nothing but Node. It is sent as text, so it may use nothing around it.
 * If the node does not share our copy of the library, it fetches one from Redis.
 */
async function bootstrap(settings: PilotSettings, library: { dir: string; version: string }): Promise<void> {
  // Node would open its debugger.
  process.on("SIGUSR1", () => {});
  const [major, minor] = process.versions.node.split(".").map(Number);
  if (major * 100 + minor < 2019)
    throw new Error(
      `Node ${process.version} is too old. Put 20.19 or newer on PATH, with workerInit if need be.`,
    );
  const fs = require("node:fs") as typeof import("node:fs");
  const path = require("node:path") as typeof import("node:path");
  const manifest = path.join(library.dir, "../package.json");
  let { dir } = library;

  if (!fs.existsSync(manifest) || JSON.parse(fs.readFileSync(manifest, "utf8")).version !== library.version) {
    const url = new URL(settings.url);
    const target = { host: url.hostname.replace(/^\[|\]$/g, ""), port: Number(url.port || 6379) };
    const socket = require(url.protocol === "rediss:" ? "node:tls" : "node:net").connect(
      target,
    ) as import("node:net").Socket;
    socket.setTimeout(settings.patience, () => socket.destroy(new Error("no answer")));
    const chunks = socket[Symbol.asyncIterator]();
    const ask = async (...words: string[]): Promise<Buffer | undefined> => {
      socket.write(
        `*${words.length}\r\n${words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join("")}`,
      );
      for (let reply = Buffer.alloc(0); ;) {
        const next = await chunks.next().catch((error: Error) => {
          throw new Error(
            `Redis at ${url.host} cannot be reached from this node (${error.message}). Give cluster() an \`address\` that can, or use a tunnel.`,
          );
        });
        if (next.done) throw new Error("Redis closed the connection.");
        reply = Buffer.concat([reply, next.value]);
        const start = reply.indexOf("\r\n") + 2;
        const head = reply.toString("utf8", 0, start - 2);
        if (start < 2) continue;
        if (head[0] === "-") throw new Error(`Redis said ${head.slice(1)}`);
        if (head[0] !== "$" || head === "$-1") return undefined;
        if (reply.length >= start + Number(head.slice(1)) + 2) return reply.subarray(start, -2);
      }
    };
    if (url.password)
      await ask("AUTH", ...[url.username, url.password].filter(Boolean).map(decodeURIComponent));
    if (url.pathname.length > 1) await ask("SELECT", url.pathname.slice(1));
    let bundle: Buffer | undefined;
    for (let waited = 0; !(bundle = await ask("GET", `${settings.prefix}:bundle`)); waited += 250) {
      if (waited > settings.patience + 10_000) throw new Error("The kernel is gone.");
      if (waited % 5000 === 0) await ask("SET", `${settings.prefix}:wanted`, "1", "EX", "60");
      await new Promise((resolve) => setTimeout(resolve, 250));
    }
    socket.destroy();

    const archive = bundle.subarray(32);
    const signature = require("node:crypto")
      .createHmac("sha256", settings.key)
      .update("bundle ")
      .update(archive)
      .digest() as Buffer;
    if (!signature.equals(bundle.subarray(0, 32)))
      throw new Error("The library that Redis gave has a wrong signature.");
    const folder = fs.mkdtempSync(path.join(require("node:os").tmpdir(), "tslab-flow-pilot-"));
    process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));
    for (const [name, text] of Object.entries<string>(JSON.parse(require("node:zlib").gunzipSync(archive)))) {
      fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
      fs.writeFileSync(path.join(folder, name), text);
    }
    dir = path.join(folder, "node_modules/tslab-flow/dist");
  }
  require(path.join(dir, "cluster/pilot/main.js")).runPilot(settings);
}

/** The `sh` script that runs a pilot. All goes through standard input, so no secret is on a command line or in the environment. */
export function pilotScript(settings: PilotSettings, command?: string): string {
  const json = JSON.stringify(settings);
  const library = JSON.stringify({ dir: LIBRARY_DIR, version: libraryVersion() });
  const program = `(${bootstrap})(${json}, ${library}).catch((error) => { console.error("tslab-flow pilot: " + error.message); process.exit(1); });`;
  // Cloud machines are on UTC, and a date must read there as it does here.
  const zone = words(INITIAL_ENV.TZ ?? ownZone());
  return `TZ=${zone} GLIBC_TUNABLES="${HUGE_PAGES}\${GLIBC_TUNABLES:+:$GLIBC_TUNABLES}" exec ${command ?? "node -"} <<'TSLAB_FLOW_PILOT'\n${command ? json : program}\nTSLAB_FLOW_PILOT\n`;
}
