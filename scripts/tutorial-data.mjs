// Cuts the tutorials' data from vega-datasets, which is too large for users to install.
// Usage: node scripts/tutorial-data.mjs [FOLDER]
import fs from "node:fs";
import path from "node:path";
import { root } from "./common.mjs";

const folder = process.argv[2] ?? path.join(root, "notebooks", "data");
const read = (name) => JSON.parse(fs.readFileSync(path.join(root, "node_modules/vega-datasets/data", name)));
const write = (name, rows) => fs.writeFileSync(path.join(folder, name), `${rows.join("\n")}\n`);

// They are in the order of the time of day, so each hour keeps its share.
const flights = read("flights-200k.json").filter((_, i) => i % 10 === 0);
write("flights.csv", [["hour", "delay"], ...flights.map(({ time, delay }) => [Math.floor(time), delay])]);

const columns = {
  species: "Species",
  island: "Island",
  length: "Beak Length (mm)",
  depth: "Beak Depth (mm)",
};
write("penguins.csv", [
  Object.keys(columns),
  ...read("penguins.json").map((bird) => Object.values(columns).map((name) => bird[name])),
]);
