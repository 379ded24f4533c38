import { once } from "node:events";
import { type AddressInfo, connect, createServer } from "node:net";

/**
 * A kernel takes seconds to bind its ports, in which another could be given the same. A connection
 * that the server's end closes first lingers for a minute, and Linux does not hand its port out
 * meanwhile, though a server that asks for it by number gets it.
 */
async function freePort(): Promise<{ port: number; release(): Promise<unknown> }> {
  const server = createServer((socket) => socket.on("error", () => {}).end()).listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  if (process.platform === "linux") await once(connect(port, "127.0.0.1").resume(), "close");
  return { port, release: () => once(server.close(), "close") };
}

/** Ports on loopback that nothing listened on a moment ago. */
export async function freePorts(count: number): Promise<number[]> {
  const held = await Promise.all(Array.from({ length: count }, freePort));
  await Promise.all(held.map(({ release }) => release()));
  return held.map(({ port }) => port);
}
