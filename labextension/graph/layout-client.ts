import type { Layout } from "../../src/views";

type Answer = { id: number; layout?: Layout; error?: string };

const waiting = new Map<number, (answer: Answer) => void>();
let worker: Worker | undefined;
let lastId = 0;

function startWorker(): Worker {
  const started = new Worker(new URL("./layout-worker.js", import.meta.url));
  started.addEventListener("message", ({ data }: MessageEvent<Answer>) => waiting.get(data.id)?.(data));
  started.addEventListener("error", () => {
    worker = undefined;
    waiting.forEach((answer, id) => answer({ id, error: "Graphviz could not be loaded" }));
  });
  return started;
}

/** Runs Graphviz in a web worker, so that a large graph never blocks the page. */
export function layOut(dot: string): Promise<Layout> {
  const id = ++lastId;
  (worker ??= startWorker()).postMessage({ id, dot });
  return new Promise((resolve, reject) => {
    waiting.set(id, ({ layout, error }) => {
      waiting.delete(id);
      if (layout) resolve(layout);
      else reject(new Error(error));
    });
  });
}
