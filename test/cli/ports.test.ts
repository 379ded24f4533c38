import { once } from "node:events";
import { createServer } from "node:net";
import { expect, test } from "vitest";
import { freePorts } from "../../dist/support/system/ports.js";

test.runIf(process.platform === "linux")(
  "a free port is not handed out again while its program starts",
  async () => {
    const ports = [];
    // Enough that chance alone would repeat one, with all but certainty.
    while (ports.length < 600) ports.push(...(await freePorts(5)));
    expect(new Set(ports).size).toBe(ports.length);
    const server = createServer().listen(ports[0], "127.0.0.1");
    await once(server, "listening");
    server.close();
  },
);
