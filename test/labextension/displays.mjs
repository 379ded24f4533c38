/** One cell for each kind of display. */
export const DISPLAYS = {
  imports: `import { app, show } from "tslab-flow";
import * as fs from "fs";
import pl from "nodejs-polars";
import * as Plot from "@observablehq/plot";
import { parseHTML } from "linkedom";
import { createCanvas } from "@napi-rs/canvas";
const birds = pl.readCSV("penguins.csv"), document: any = parseHTML("<html></html>").document;`,
  frame: "birds",
  rows: `// @cache
const rows = Array.from({ length: 5000 }, (_, n) => ({
  n, when: new Date(1.7e12 + n * 36e5), big: BigInt(n) ** 6n, share: n % 7 ? Math.sin(n) : null,
  text: n === 1 ? "<img src=x onerror=alert(1)> costs $1 or $2" : n === 2 ? "=1+1" : "word ".repeat(n % 40),
}));
rows`,
  wide: "Array.from({ length: 4 }, (_, row) => Object.fromEntries(Array.from({ length: 500 }, (_, n) => [`c${n}`, row * n])))",
  plot: `Plot.dot(birds.toRecords(), { x: "length", y: "depth", stroke: "species" }).plot({ document, height: 220 })`,
  chart: `({ data: { values: birds.toRecords() }, mark: "bar", encoding: { y: { field: "species" }, x: { aggregate: "count" } } })`,
  canvas: `const canvas = createCanvas(120, 40), pen = canvas.getContext("2d");
pen.fillStyle = "teal"; pen.fillRect(5, 5, 110, 30);
canvas`,
  tree: `({ model: { layers: [{ units: 64, init: { seed: 1 } }, { units: 8 }] }, tags: new Set(["a", "<b>"]) })`,
  task: `const heavy = app((all: pl.DataFrame) => { show(all.head(30)); return all.filter(pl.col("length").gt(55)); });
void (await heavy(birds));`,
};

export const PACKAGES = [
  "nodejs-polars",
  "@observablehq/plot",
  "linkedom",
  "@napi-rs/canvas",
  "vega",
  "vega-lite",
];
