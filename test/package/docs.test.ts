import fs from "node:fs";
import path from "node:path";
import * as flow from "tslab-flow";
import ts from "typescript";
import { expect, test } from "vitest";
import { project, ROOT } from "../support/folders";

const pages = [
  "README.md",
  ...fs.readdirSync(path.join(ROOT, "docs")).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : [])),
];
const textOf = (page) => fs.readFileSync(path.join(ROOT, page), "utf8");

test("the code in the README and the docs compiles", () => {
  const names = [
    ...fs.readFileSync(path.join(ROOT, "dist/index.d.ts"), "utf8").matchAll(/\{([^}]*)\}/g),
  ].flatMap(([, list]) => list.match(/\w+(?=,|\s*$)/g));
  const prelude = `import { ${names} } from "tslab-flow"; import * as fs from "node:fs";\n`;
  const blocks = pages.flatMap((page) => {
    return [...textOf(page).matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code], n) => [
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
    moduleResolution: ts.ModuleResolutionKind.Node10,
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

test("links lead somewhere, and the reference names every export", () => {
  const links = pages.flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) =>
      path.join(ROOT, path.dirname(page), target),
    ),
  );
  expect(links.filter((target) => !fs.existsSync(target))).toEqual([]);
  expect(
    Object.keys(flow).filter(
      (name) =>
        !/^(default|__esModule|module\.exports)$/.test(name) && !textOf("docs/api.md").includes(`\`${name}`),
    ),
  ).toEqual([]);
});
