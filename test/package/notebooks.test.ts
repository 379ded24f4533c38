import fs from "node:fs";
import path from "node:path";
import { describe, expect, test, vi } from "vitest";
import { offerTutorials } from "../../dist/cli/setup/lab.js";
import { project, ROOT, tempFolder, writeFiles } from "../helpers/folders";
import { ERROR_MIME, RUN_MIME } from "../helpers/kernel";
import { cli, lacks, run } from "../helpers/processes";
import { dataPython } from "../helpers/python.mjs";

/** What each notebook must print or show, in order. */
const RESULTS = {
  "01-introduction": [
    /^42$/m,
    /^412849$/m,
    /"4o4" is not a number/,
    /7 reused/,
    /^37916 .*reason: 'code'.*helper `wanted`/ms,
    /6 rows × 5 columns/,
    /times as likely/,
    /now stored\.\n20000 delays sorted/,
  ],
  "02-loops-and-workflows": [
    /2 ran, 3 attached/,
    /ich bin niemand! wer bist du\?/,
    /asked for twice: 0/,
    /a: 3, hypotenuse: '5.0'/,
  ],
  "03-cache": [
    /now stored\.\n22 different letters/,
    /Restored from the cache.*\n22 different letters/,
    /Not stored: it changes `letters`/,
    /\[ 6, 6, 5 \]/,
    /6 reused/,
    /4 ran, 2 reused/,
    /\[ 6, 6, 5 \]/,
    /helper `clean`/,
    /^cache$/m,
    /\[ 15, 'cache' \]/,
  ],
  "04-errors": [
    /2 tasks failed this way/,
    /^320$/m,
    /^23$/m,
    /caught, value -4/,
    /0.7071067811865476\n1\nFail: root was skipped/,
    /attempt 3/,
  ],
  "05-shell-and-files": [
    /Hello, \$\(world\) & friends/,
    /2.8: .* 1 of.*\n.*3.2: .* 2 of.*\n.*3.5: .* 4 of/,
    /'apple', 'fig', 'pear'/,
    /π is about 3.1[34]/,
  ],
  "06-dataset-pipeline": [
    /3 tasks: 2 will run, 1 may run/,
    /24 images; both folders hold the same ones: true/,
  ],
  "07-scaling-out": Array(3).fill(/n: 837799, steps: 524/),
  "08-watching-a-run": [/601 tasks: 601 ran/, /Timeline of 608 attempts/, /Wrote the report of run/],
  "09-models-and-apis": [
    /Chinstrap +68 +48.8/,
    /Training on 228 birds/,
    /The forest's guesses for 114 penguins/,
    /bird 210: Adelie by 13 of 25 trees, but it is Chinstrap/,
    /At most 4 requests at once, and 0 refused/,
  ],
  "10-prompts": [
    /80 tasks/,
    /80 rows × 6 columns/,
    /Vega-Lite chart: Right answers/,
    /brief: \d+ of 40\ndetailed: 3\d of 40/,
  ],
  "11-python": [
    /15 tasks: 15 ran/,
    /15 rows × 3 columns/,
    /Vega-Lite chart/,
    /\{ alpha: 0.1, degree: 15 \} true/,
  ],
};

const DATA = path.join(ROOT, "notebooks/data");

const textOf = (...parts) => fs.readFileSync(path.join(...parts), "utf8");

/** Returns the lines that it prints. */
function offer(folder) {
  const printing = vi.spyOn(console, "error").mockImplementation(() => {});
  try {
    offerTutorials(folder);
    return printing.mock.calls.flat();
  } finally {
    printing.mockRestore();
  }
}

const outputsOf = (file) =>
  JSON.parse(fs.readFileSync(file, "utf8")).cells.flatMap(({ outputs }) => outputs ?? []);

function expectResults(file, patterns) {
  const outputs = outputsOf(file);
  let text = outputs
    .map(({ text, data }) => text ?? `${data["text/plain"] ?? data["image/svg+xml"]}\n`)
    .flat()
    .join("");
  for (const pattern of patterns) {
    expect(text).toMatch(pattern);
    text = text.slice(text.search(pattern) + 1);
  }
  expect(outputs.filter(({ name }) => name === "stderr")).toEqual([]);
  // What GitHub shows.
  const rich = outputs.filter(({ data }) => data?.[RUN_MIME]?.display === "graph" || data?.[ERROR_MIME]);
  expect(rich.filter(({ data }) => !data["image/svg+xml"] && !data["text/html"])).toEqual([]);
  return outputs;
}

test("every notebook is checked", () => {
  expect(fs.readdirSync(path.join(ROOT, "notebooks")).filter((name) => name.endsWith(".ipynb"))).toEqual(
    Object.keys(RESULTS).map((name) => `${name}.ipynb`),
  );
});

test.each(Object.keys(RESULTS))("%s is saved with its results, and gives them again", async (name) => {
  const saved = path.join(ROOT, "notebooks", `${name}.ipynb`);
  expectResults(saved, RESULTS[name]);
  if (name.startsWith("07") && lacks("redis-server")) return;
  // It gets only the packages that its first cell tells its reader to install.
  const opening = JSON.parse(textOf(saved)).cells[0].source.join("");
  const named = /npm install ([\w@. -]+)/.exec(opening)?.[1].split(" ") ?? [];
  const folder = project({}, ["tslab", ...named.map((each) => each.split("@")[0])]);
  offer(folder);
  const env = opening.includes("pip install")
    ? { PATH: path.dirname(dataPython()) + path.delimiter + process.env.PATH }
    : {};
  const { code, stderr } = await cli(folder, ["run", `tutorials/${name}.ipynb`, "--out", "out.ipynb"], env);
  expect(code, stderr).toBe(0);
  expectResults(path.join(folder, "out.ipynb"), RESULTS[name]);
});

describe("the tutorials' data", () => {
  test("is what its script cuts from the source, and each file is credited", async () => {
    const folder = tempFolder();
    await run(process.execPath, [path.join(ROOT, "scripts/tutorial-data.mjs"), folder]);
    const made = fs.readdirSync(folder);
    expect(fs.readdirSync(DATA).sort()).toEqual(["README.md", ...made].sort());
    for (const name of made) {
      expect(textOf(DATA, name) === textOf(folder, name), name).toBe(true);
      expect(textOf(DATA, "README.md")).toContain(`## ${name}`);
    }
  });

  test("is copied around the user's files and links", () => {
    const folder = writeFiles(tempFolder(), { "tutorials/data/flights.csv": "mine" });
    const data = path.join(folder, "tutorials/data");
    fs.symlinkSync("gone.md", path.join(data, "README.md"));
    expect([offer(folder), offer(folder)]).toEqual([[expect.stringMatching(/^Copied 12 files/)], []]);
    expect(fs.readdirSync(data).sort()).toEqual(["README.md", "flights.csv", "penguins.csv"]);
    expect([textOf(data, "flights.csv"), textOf(data, "penguins.csv")]).toEqual([
      "mine",
      textOf(DATA, "penguins.csv"),
    ]);
  });

  test("is left out, with a remedy, where a file has its folder's name", () => {
    const folder = writeFiles(tempFolder(), { "tutorials/data": "mine" });
    expect(offer(folder)).toEqual([
      expect.stringMatching(/^Not all of the tutorials .*tutorials\/data.* Copy them from /),
      expect.stringMatching(/^Copied 11 files/),
    ]);
    expect(textOf(folder, "tutorials/data")).toBe("mine");
  });
});
