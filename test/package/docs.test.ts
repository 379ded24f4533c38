import fs from "node:fs";
import path from "node:path";
import * as flow from "tslab-flow";
import ts from "typescript";
import { expect, test } from "vitest";
import { project, ROOT } from "../helpers/folders";
import { Kernel } from "../helpers/kernel";
import { IS_THOROUGH } from "../helpers/thorough";

const pages = [
  "README.md",
  ...fs.readdirSync(path.join(ROOT, "docs")).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : [])),
];
const textOf = (page) => fs.readFileSync(path.join(ROOT, page), "utf8");
const found = (text, pattern) => [...text.matchAll(pattern)].map(([, first]) => first);
const examplesOf = (page) => found(textOf(page), /^```ts\n([^]*?)^```/gm);
const proseOf = (page) => textOf(page).replace(/^```[^]*?^```/gm, "");
const linksOf = (page) => found(proseOf(page), /\]\((?!https?:)([^)]+)\)/g);

/** As GitHub makes them from headings. */
const anchorsOf = (page) =>
  found(proseOf(page), /^#+ (.*)/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test("the code in the README and the docs compiles", () => {
  const names = found(textOf("src/index.ts"), /\{([^}]*)\}/g).flatMap((list) => list.match(/\w+(?=,|\s*$)/g));
  const prelude = `import { ${names} } from "tslab-flow"; import * as fs from "node:fs";\n`;
  const blocks = pages.flatMap((page) => {
    // The README's examples are the cells of one notebook.
    const examples = page === "README.md" ? [examplesOf(page).join("")] : examplesOf(page);
    return examples.map((code, n) => [
      `${path.basename(page)}-${n + 1}.ts`,
      `${code.includes('"tslab-flow"') ? "" : prelude}${code}export {};`,
    ]);
  });
  const folder = project(Object.fromEntries(blocks), ["tslab"]);
  const options = {
    skipLibCheck: true,
    experimentalDecorators: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.ESNext,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    strict: false,
    types: ["node"],
  };
  const problems = ts.getPreEmitDiagnostics(
    ts.createProgram(
      blocks.map(([name]) => path.join(folder, name)),
      options,
    ),
  );
  expect(blocks.length).toBeGreaterThan(15);
  expect(
    problems.map(
      ({ file, messageText }) =>
        `${path.basename(file?.fileName ?? "")}: ${ts.flattenDiagnosticMessageText(messageText, " ")}`,
    ),
  ).toEqual([]);
});

test.runIf(IS_THOROUGH)("the README's cells give its answer, and are reused after a restart", async () => {
  const [folder, cells] = [project(), examplesOf("README.md")];
  const [answer] = found(cells.at(-1), /\/\/ (\d+)$/gm);
  for (const notes of [/now stored.*4 ran/s, /Restored from the cache.*3 reused/s]) {
    const kernel = await Kernel.start(folder);
    const executions = [];
    for (const cell of cells) executions.push(await kernel.run(cell));
    expect(executions.at(-1).stdout).toBe(`${answer}\n`);
    expect(JSON.stringify(executions.map(({ outputs }) => outputs))).toMatch(notes);
    await kernel.stop();
  }
});

test("links lead to files and headings that exist", () => {
  const isBroken = (page, link) => {
    const [file, anchor] = link.split("#");
    const target = file ? path.join(path.dirname(page), file) : page;
    return !fs.existsSync(path.join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  };
  expect(
    pages.flatMap((page) =>
      linksOf(page).flatMap((link) => (isBroken(page, link) ? `${page}: ${link}` : [])),
    ),
  ).toEqual([]);
});

test("the README links to every page", () => {
  expect(pages.slice(1).filter((page) => !linksOf("README.md").includes(page))).toEqual([]);
});

test("the source files and folders that the docs name exist", () => {
  const named = pages.flatMap((page) =>
    found(proseOf(page), /`((?:src|test|scripts|labextension)\/[\w./-]+)`/g),
  );
  expect(named.length).toBeGreaterThan(20);
  expect(named.filter((name) => !fs.existsSync(path.join(ROOT, name)))).toEqual([]);
});

test("the reference names every export and command, and the manual every flag", () => {
  const reference = textOf("docs/api.md");
  const exported = Object.keys(flow).filter((name) => !/^(default|__esModule|module\.exports)$/.test(name));
  expect(exported.filter((name) => !reference.includes(`\`${name}`))).toEqual([]);

  const source = fs
    .readdirSync(path.join(ROOT, "src/cli"))
    .filter((name) => name.endsWith(".ts"))
    .map((name) => textOf(`src/cli/${name}`))
    .join("");
  const [commands, flags] = [/\.command\(\s*"(\w+)/g, /\.option\(\s*"(?:-\w, )?(--[\w-]+)/g].map((each) =>
    found(source, each),
  );
  expect([commands, flags]).toEqual([
    expect.arrayContaining(["lab", "prune"]),
    expect.arrayContaining(["--out"]),
  ]);
  expect(commands.filter((name) => !new RegExp(`\`(\\w+ )?${name}\\b`).test(reference))).toEqual([]);
  expect(flags.filter((flag) => !pages.some((page) => textOf(page).includes(flag)))).toEqual([]);
});

test("the README's figures are those of the page of measurements", () => {
  const figuresOf = (page) => found(textOf(page).match(/^\|.*/gm).join("\n"), /(\d[\d,.]* (?:ms|µs|\/s))/g);
  const [quoted, measured] = [figuresOf("README.md"), figuresOf("docs/performance.md")];
  expect(quoted.length).toBeGreaterThan(10);
  expect(quoted.filter((figure) => !measured.includes(figure))).toEqual([]);
});
