// A measurement of data.mjs, watched from outside: node peak.mjs WHO CASE. Prints { ms, peakBytes } as JSON.
import { spawn } from "node:child_process";
import { once } from "node:events";
import path from "node:path";
import { text } from "node:stream/consumers";
import { watchMemory } from "../helpers/memory.mjs";

const args = [...process.execArgv, path.join(import.meta.dirname, "data.mjs"), ...process.argv.slice(2)];
const child = spawn(process.execPath, args, { stdio: ["ignore", "pipe", "inherit"] });
const memory = watchMemory(child.pid);
const [printed, [code, signal]] = await Promise.all([text(child.stdout), once(child, "close")]);
const peakBytes = memory.stop();
if (code !== 0) throw new Error(`The measurement ended with ${signal ?? `code ${code}`}.`);
console.log(JSON.stringify({ ...JSON.parse(printed), peakBytes }));
