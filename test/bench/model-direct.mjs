// The embeddings on one core, with no library: node model-direct.mjs MODEL, in a folder that has the package and sentences.json.
// Prints the time and the vectors as JSON. Its first run downloads the model into the package's own cache.
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { timed } from "./measuring.mjs";

const sentences = JSON.parse(fs.readFileSync("sentences.json", "utf8"));
const { ms, answer } = await timed(async () => {
  const { pipeline } = createRequire(path.resolve("sentences.json"))("@huggingface/transformers");
  const extract = await pipeline("feature-extraction", process.argv[2], {
    dtype: "fp32",
    session_options: { intraOpNumThreads: 1 },
  });
  const vectors = [];
  for (const text of sentences)
    vectors.push((await extract(text, { pooling: "mean", normalize: true })).data);
  return vectors;
});
console.log(JSON.stringify({ ms, vectors: answer.map((vector) => [...vector]) }));
