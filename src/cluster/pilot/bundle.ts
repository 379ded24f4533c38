import fs from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import type { Redis } from "ioredis";
import { findPackage } from "../../capture";
import { LIBRARY_DIR } from "../../support/paths";
import type { QueueAccess } from "../queues/messages";
import { sign } from "../queues/signatures";

/** What a pilot and its workers may load. */
const NEEDED = [
  ...[
    "bullmq",
    "ioredis",
    "piscina",
    "lru-cache",
    "p-limit",
    "valibot",
    "basic-ftp",
    "which",
    "denque",
    "fastpriorityqueue",
  ],
  ...["acorn", "acorn-walk", "eslint-scope", "@jridgewell/trace-mapping"],
];

function addFolder(files: Record<string, string>, from: string, to: string): void {
  for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [path.join(from, entry.name), `${to}/${entry.name}`];
    if (
      entry.isDirectory() &&
      !/^(node_modules|labextension|tests?|benchmark|examples|docs)$/.test(entry.name)
    )
      addFolder(files, source, target);
    else if (/\.([cm]?js|json|py)$/.test(entry.name)) files[target] = fs.readFileSync(source, "utf8");
  }
}

/** The library and the packages that it needs on a node, as a signature followed by gzipped JSON of paths and texts. */
function buildBundle(key: string): Buffer {
  const root = path.dirname(LIBRARY_DIR);
  const files: Record<string, string> = {
    "node_modules/tslab-flow/package.json": fs.readFileSync(path.join(root, "package.json"), "utf8"),
  };
  addFolder(files, LIBRARY_DIR, "node_modules/tslab-flow/dist");
  const atTop = new Map<string, string>();
  const queue = NEEDED.map((name) => ({ name, userDir: root, userPlace: "node_modules/tslab-flow" }));
  for (const { name, userDir, userPlace } of queue) {
    const dir = findPackage(name, path.join(userDir, "package.json"))?.dir;
    if (!dir || atTop.get(name) === dir) continue;
    // A second version goes inside the package that wants it, as npm would put it.
    const place = atTop.has(name) ? `${userPlace}/node_modules/${name}` : `node_modules/${name}`;
    if (!atTop.has(name)) atTop.set(name, dir);
    addFolder(files, dir, place);
    const manifest: { dependencies?: object } = JSON.parse(files[`${place}/package.json`]);
    for (const inner of Object.keys(manifest.dependencies ?? {}))
      queue.push({ name: inner, userDir: dir, userPlace: place });
  }
  const archive = gzipSync(JSON.stringify(files), { level: 3 });
  return Buffer.concat([sign(key, "bundle", archive), archive]);
}

let bundle: Buffer | undefined;

/** A node that does not have the library asks for it. See the bootstrap. */
export async function serveBundle(redis: Redis, { prefix, key }: QueueAccess): Promise<void> {
  if (!(await redis.exists(`${prefix}:wanted`))) return;
  await redis.set(`${prefix}:bundle`, (bundle ??= buildBundle(key)), "EX", 600);
  await redis.del(`${prefix}:wanted`);
}
