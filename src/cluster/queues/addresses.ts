import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import os from "node:os";
import { ProviderError } from "../../support/errors";
import { messageOf } from "../../support/text";

const LOOPBACK = /^(127\.|::1$)/;
const PRIVATE = /^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.)/;

/** The addresses to listen on, so that other machines can reach this one by a name. */
export async function addressesOf(name: string): Promise<string[]> {
  const { address } = await lookup(name).catch((error) => {
    throw new ProviderError(`The address "${name}" cannot be resolved: ${messageOf(error)}`);
  });
  if (!LOOPBACK.test(address) || isIP(name) || /(^|[.-])(localhost|loopback)\b/i.test(name)) return [address];
  // Debian gives a machine's own name a loopback address. Other machines know it by one of its real ones.
  const real = Object.values(os.networkInterfaces())
    .flatMap((list) => list ?? [])
    .filter(({ internal, family }) => !internal && family === "IPv4")
    .map((each) => each.address);
  const inside = real.filter((each) => PRIVATE.test(each));
  return [address, ...(inside.length > 0 ? inside : real)];
}
