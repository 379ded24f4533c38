import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { ROOT } from "../helpers/folders";

const entry = path.join(ROOT, "dist/index.d.ts");
const program = ts.createProgram([entry], {
  strict: true,
  skipLibCheck: true,
  target: ts.ScriptTarget.ES2022,
  moduleResolution: ts.ModuleResolutionKind.Node10,
});
const checker = program.getTypeChecker();
const exported = checker
  .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))
  .map((symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol));
// The checker prints the members of a union in the order that it met them.
const listed = fs.readFileSync(path.join(ROOT, "src/index.ts"), "utf8").match(/\w+(?=,|\s*\})/g);
exported.sort((a, b) => listed.indexOf(a.name) - listed.indexOf(b.name));
const isOurs = (symbol) => symbol.declarations?.[0].getSourceFile().fileName.startsWith(path.dirname(entry));
const spell = (symbol) =>
  checker
    .typeToString(checker.getTypeOfSymbol(symbol), undefined, ts.TypeFormatFlags.NoTruncation)
    .replaceAll(/import\(".*?"\)\./g, "");

function describeExport(symbol) {
  const isType = symbol.flags & ts.SymbolFlags.Type;
  const type = isType ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol);
  const members = type.getProperties().filter((member) => isOurs(member) && !member.name.startsWith("__@"));
  const alias =
    symbol.flags & ts.SymbolFlags.TypeAlias && members.length === 0
      ? ` = ${symbol.declarations[0].type.getText().replace(/\s+/g, " ")}`
      : "";
  const head = isType
    ? `type ${symbol.name}${alias}`
    : type.getCallSignatures().length > 0
      ? `${symbol.name}: ${spell(symbol)}`
      : symbol.name;
  return [head, ...members.map((member) => `  ${member.name}: ${spell(member)}`).sort()].join("\n");
}

// A line that goes or changes in api.txt may break users' programs. Lines may be added.
test("the public API is as it was released", async () => {
  const values = Object.keys(createRequire(import.meta.url)("tslab-flow"))
    .sort()
    .join(" ");
  await expect(`${[values, ...exported.map(describeExport).sort()].join("\n\n")}\n`).toMatchFileSnapshot(
    "api.txt",
  );
});

test("every export has a doc comment", () => {
  expect(
    exported.filter((symbol) => symbol.getDocumentationComment(checker).length === 0).map(({ name }) => name),
  ).toEqual([]);
});
