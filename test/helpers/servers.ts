import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import path from "node:path";
import { afterAll, expect, vi } from "vitest";
import { freePorts } from "../../dist/support/system/ports.js";
import { ensurePythonPackages } from "./python";
import { start } from "./processes";

const closers = [];
afterAll(() => Promise.all(closers.splice(0).map((close) => close())));

/** Serves on loopback until the test file ends. Returns the server's URL. */
export async function serveHttp(handler, tls) {
  const server = (tls ? https.createServer(tls, handler) : http.createServer(handler)).listen(0, "127.0.0.1");
  await once(server, "listening");
  closers.push(() => (server.closeAllConnections(), server.close()));
  return `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
}

/** Runs a server program until the test file ends, and waits for it to print `ready`. */
export async function serveProgram(program, args, ready, options) {
  const server = start(program, args, options);
  closers.push(() => (server.child.kill(options?.killSignal), server.ended));
  await vi.waitFor(() => expect(server.printed.stdout + server.printed.stderr).toMatch(ready), 60_000);
  return server;
}

/** A real FTP server, pyftpdlib, over a folder. Returns `host:port`. */
export async function serveFtp(folder, user, password) {
  const python = path.join(ensurePythonPackages("ftp", ["pyftpdlib"]), "python");
  const [port] = await freePorts(1);
  await serveProgram(
    python,
    ["-m", "pyftpdlib", "-i", "127.0.0.1", "-p", port, "-w", "-d", folder, "-u", user, "-P", password],
    /starting FTP server/,
  );
  return `127.0.0.1:${port}`;
}
