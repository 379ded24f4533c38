// Many pilots in one process: node simulated-pilots.mjs PILOTS WORKERS MS. Their queues, messages and heartbeats are
// the real ones. They have no workers: each job is answered at once with its argument, as if it had taken MS.
import { createRequire } from "node:module";
import { json } from "node:stream/consumers";

const require = createRequire(import.meta.url);
const { Answers } = require("../../dist/cluster/pilot/answers.js");
const { Uplink } = require("../../dist/cluster/pilot/uplink.js");
const { supplyOf } = require("../../dist/workers/pools/supply.js");
const { libraryVersion } = require("../../dist/support/paths.js");
const { textOutcome } = require("../../dist/workers/protocol/protocol.js");
const { BatchReader } = require("../../dist/workers/protocol/wire.js");

const [pilots, size, ms] = process.argv.slice(2).map(Number);
const settings = await json(process.stdin);
const { block } = settings;

for (let number = 0; number < pilots; number++) {
  const host = `node${number}`;
  const workers = Array.from({ length: size }, (_, rank) => ({
    name: `${host}-${rank}`,
    state: "busy",
    cpu: 1,
    bytes: 1e8,
  }));
  const [wire, answers] = [new BatchReader(), new Answers((messages) => uplink.send(messages))];
  const hello = {
    version: libraryVersion(),
    block,
    host,
    workers: size,
    sees: ["disk"],
    supply: supplyOf({}, size),
  };
  const uplink = new Uplink(settings, host, {
    kernelCame: () => answers.say({ type: "hello", ...hello }),
    vitals: () => ({ block, workers, running: 0, finished: 0 }),
    abandoned: () => process.exit(),
    obey({ type, batch }) {
      for (const { id, args } of type === "jobs" ? wire.unwrap(batch) : [])
        answers.answered(id, workers[0].name, textOutcome(id, JSON.stringify(args), Date.now(), ms));
    },
  });
}
