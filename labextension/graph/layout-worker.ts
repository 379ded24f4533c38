import * as wasm from "@hpcc-js/wasm/graphviz";
import { type GraphvizModule, readLayout } from "../../src/views";

const loading = (wasm as unknown as GraphvizModule).Graphviz.load();

self.addEventListener("message", async ({ data: { id, dot } }: MessageEvent<{ id: number; dot: string }>) => {
  try {
    self.postMessage({ id, layout: readLayout((await loading).layout(dot, "json0", "dot")) });
  } catch (error) {
    self.postMessage({ id, error: String(error) });
  }
});
