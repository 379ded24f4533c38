// A real model in a real kernel: 500 sentences through transformers.js, with a Stop and a restart.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { kernelCommand } from "../../dist/cli/setup/install.js";
import { KernelClient } from "../../dist/cli/jobs/kernel-client.js";
import { OutputCollector } from "../../dist/cli/jobs/outputs.js";
import { root, run } from "../../scripts/common.mjs";
import { timed } from "./measuring.mjs";

const [PACKAGE, VERSION, MODEL] = ["@huggingface/transformers", "4.3.2", "Xenova/all-MiniLM-L6-v2"];
export const SENTENCES = 500;
const STOP_AFTER = 100;

const SET_UP = [
  `import { app, completed, configure, processes, resource } from "tslab-flow";
  configure({ executors: { two: processes({ workers: 2 }) } });`,
  `import * as fs from "fs";
  import { pipeline, Tensor } from "${PACKAGE}";
  const sentences: string[] = JSON.parse(fs.readFileSync("sentences.json", "utf8"));`,
  // Each worker has one core, and onnxruntime would otherwise spin on all of them.
  `const model = resource(() => {
    fs.appendFileSync("loads", process.pid + " " + require("worker_threads").threadId + "\\n");
    return pipeline("feature-extraction", "${MODEL}", { dtype: "fp32", session_options: { intraOpNumThreads: 1 } });
  });
  const tensorOf = async (text: string) => (await model)(text, { pooling: "mean", normalize: true });
  const embed = app(async (text: string) => (await tensorOf(text)).data as Float32Array, { cache: true });`,
];

/** A new `version` is work that the cache has not seen. */
const embedAll = (version) => `{
  const futures = sentences.map((text) => embed.with({ version: "${version}" })(text));
  let count = 0;
  for await (const _ of completed(futures)) if (++count === ${STOP_AFTER}) console.log("under way");
  const vectors = (await Promise.all(futures)).map((vector) => [...vector]);
  const reused = futures.filter(({ origin }) => origin === "cache").length;
  fs.writeFileSync("answer.json", JSON.stringify({ vectors, reused }));
}`;

/** Indexing goes through the Tensor's proxy, and `mul` makes another from the copy. */
const TENSORS = `{
  const facts = (t: any) => [t instanceof Tensor, t.type, t.dims, t[0].tolist(), t.mul(2).tolist()];
  const made = app(tensorOf, { cache: true })(sentences[0]);
  const here = new Tensor("float32", Float32Array.from((await made).data as Float32Array), [1, 384]);
  const roles = {
    argument: await app(facts, { cache: true })(here),
    capture: await app(() => facts(here))(),
    result: facts(await made),
    input: await app(facts)(made),
  };
  fs.writeFileSync("answer.json", JSON.stringify({ roles, origin: made.origin }));
}`;

/** It is too large for package.json. Its programs for the CPU come with it, and its install scripts fetch only CUDA's. */
function ensurePackage() {
  const prefix = path.join(root, ".venv", "tools", `transformers-${VERSION}`);
  const mark = path.join(prefix, "ready");
  if (!fs.existsSync(mark)) {
    const options = ["--no-save", "--silent", "--ignore-scripts"];
    run("npm", ["install", "--prefix", prefix, ...options, `${PACKAGE}@${VERSION}`]);
    fs.writeFileSync(mark, "");
  }
  return path.join(prefix, "node_modules", PACKAGE);
}

/** What the authors of the Vega, Vega-Lite and Altair galleries, and of vega-datasets, wrote about their work. */
function realSentences() {
  const read = (name) => JSON.parse(fs.readFileSync(path.join(root, "node_modules/vega-datasets", name)));
  const sentences = [...read("data/gallery-examples.json"), ...read("datapackage.json").resources]
    .flatMap(({ description }) => (description ?? "").replace(/\s+/g, " ").split(/(?<=\.) (?=[A-Z])/))
    .filter((text) => text.length > 30 && text.length < 300 && text.endsWith("."));
  const chosen = [...new Set(sentences)].slice(0, SENTENCES);
  if (chosen.length < SENTENCES) throw new Error(`vega-datasets has only ${chosen.length} sentences.`);
  return chosen;
}

function makeProject(folder) {
  fs.rmSync(folder, { recursive: true, force: true });
  const links = {
    "tslab-flow": root,
    "@types/node": path.join(root, "node_modules/@types/node"),
    [PACKAGE]: ensurePackage(),
  };
  for (const [name, target] of Object.entries(links)) {
    const link = path.join(folder, "node_modules", name);
    fs.mkdirSync(path.dirname(link), { recursive: true });
    fs.symlinkSync(target, link);
  }
  fs.writeFileSync(path.join(folder, "sentences.json"), JSON.stringify(realSentences()));
  fs.writeFileSync(path.join(folder, "loads"), "");
}

/** Starts a kernel, sets it up, and ends it after `use`. If it dies, the cell that is running throws. */
async function withKernel(folder, use) {
  const client = await KernelClient.start(kernelCommand("tslab"), folder);
  const collector = new OutputCollector();
  client.messages.subscribe((message) => collector.take(message));

  async function mustRun(code) {
    const { id, done } = client.execute(code);
    if ((await done).status === "ok") return;
    const said = collector.of(id).map(({ text, data }) => text ?? data?.["text/plain"]);
    throw new Error(`This cell failed: ${code}\n${said.join("\n")}`);
  }
  async function answerOf(code) {
    const { ms } = await timed(() => mustRun(code));
    return { ms, ...JSON.parse(fs.readFileSync(path.join(folder, "answer.json"), "utf8")) };
  }
  /** Presses Stop when the cell first prints, and tells whether that ended it. */
  async function stop(code) {
    const { id, done } = client.execute(code);
    const unsubscribe = client.messages.subscribe(({ parent, content }) => {
      if (parent === id && content.text?.includes("under way")) client.interrupt();
    });
    const { status } = await done.finally(unsubscribe);
    // Longer than the second that a stopped task has, after which its worker would be replaced.
    await sleep(2000);
    return status !== "ok";
  }

  try {
    for (const code of SET_UP) await mustRun(code);
    return await use({ answerOf, stop });
  } finally {
    await client.shutdown();
  }
}

function largestDifference(ours, theirs) {
  if (ours.length !== theirs.length) return Infinity;
  const ofOne = (vector, i) => Math.max(...theirs[i].map((x, j) => Math.abs(x - vector[j])));
  return Math.max(...ours.map(ofOne));
}

/** Goes through it all once, in `folder`, which it empties first. */
export async function measureModel(folder) {
  makeProject(folder);
  const directly = () =>
    JSON.parse(
      execFileSync(process.execPath, [path.join(import.meta.dirname, "model-direct.mjs"), MODEL], {
        cwd: folder,
        maxBuffer: 1e8,
      }),
    );
  // The first may have to download the model.
  const direct = (directly(), directly());

  const log = path.join(folder, "loads");
  async function withLoads(result) {
    const [answer, loads] = [await result, fs.readFileSync(log, "utf8").split("\n").filter(Boolean)];
    fs.writeFileSync(log, "");
    return { ...answer, loads: loads.length, workers: new Set(loads).size };
  }
  const [first, afterStop, tensors] = await withKernel(folder, async ({ answerOf, stop }) => [
    await withLoads(answerOf(embedAll(1))),
    { wasStopped: await stop(embedAll(2)), ...(await withLoads(answerOf(embedAll(2)))) },
    await withLoads(answerOf(TENSORS)),
  ]);
  const [afterRestart, cachedTensors] = await withKernel(folder, async ({ answerOf }) => [
    await withLoads(answerOf(embedAll(1))),
    await withLoads(answerOf(TENSORS)),
  ]);

  const [vector] = direct.vectors;
  const facts = [true, "float32", [1, vector.length], vector, [vector.map((x) => 2 * x)]];
  const holdsIn = ({ roles }, ...names) => names.every((name) => isDeepStrictEqual(roles[name], facts));
  return {
    directMs: direct.ms,
    first,
    afterStop,
    afterRestart,
    difference: Math.max(
      ...[first, afterStop, afterRestart].map(({ vectors }) => largestDifference(vectors, direct.vectors)),
    ),
    tensorRoles: {
      argument: holdsIn(tensors, "argument", "input"),
      capture: holdsIn(tensors, "capture"),
      result: holdsIn(tensors, "result"),
      "cached result": cachedTensors.origin === "cache" && holdsIn(cachedTensors, "result", "input"),
    },
  };
}
