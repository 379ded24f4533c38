// Draws a Vega chart for a page that runs no script, with the project's own packages.
import { createRequire } from "node:module";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { VEGA_LITE_MIME, VEGA_MIME } from "../../codec";
import { ConfigError } from "../../support/errors";

async function load<T>(name: string, folder: string): Promise<T> {
  let file: string;
  try {
    file = createRequire(path.join(folder, "notebook.js")).resolve(name);
  } catch {
    throw new ConfigError("Drawing it takes `npm install vega vega-lite` in the notebook's project.");
  }
  return (await import(pathToFileURL(file).href)) as T;
}

interface Vega {
  parse(spec: unknown): unknown;
  loader(options: object): unknown;
  View: new (runtime: unknown, options: object) => { toSVG(): Promise<string> };
}

type VegaLite = { compile(spec: unknown): { spec: unknown } };

/** `data` is an output with a spec of Vega or Vega-Lite. */
export async function drawChart(data: Record<string, unknown>, folder: string): Promise<string> {
  const vega = await load<Vega>("vega", folder);
  let spec = data[VEGA_MIME];
  spec ??= (await load<VegaLite>("vega-lite", folder)).compile(data[VEGA_LITE_MIME]).spec;
  const loader = vega.loader({ baseURL: folder + path.sep });
  return new vega.View(vega.parse(spec), { renderer: "none", loader }).toSVG();
}
