import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { kernelOf, notebookWriter, readNotebook } from "../../dist/cli/jobs/notebook-file.js";
import { tempFolder, writeFiles } from "../helpers/folders";

const notebookOf = (source) => ({ nbformat: 4, cells: [{ cell_type: "code", source }] });
const read = (bytes) => readNotebook(path.join(writeFiles(tempFolder(), { n: bytes }), "n"));
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (each) => each.codePointAt(0)).buffer);

test("UTF-8 is read with or without a byte-order mark, and with any line ending", () => {
  const notebook = notebookOf("'é€😀'");
  for (const mark of ["", "\uFEFF"])
    for (const ending of ["\n", "\r\n", "\r"])
      expect(read(mark + JSON.stringify(notebook, null, 1).replaceAll("\n", ending))).toEqual(notebook);
});

test.each([
  ["UTF-16 LE", (text) => Buffer.from(`\uFEFF${text}`, "utf16le")],
  ["UTF-16 BE with no mark", (text) => Buffer.from(text.replace("é", "e"), "utf16le").swap16()],
  ["UTF-32", utf32],
  ["Latin-1", (text) => Buffer.from(text, "latin1")],
])("%s is refused, with the remedy", (_, encode) => {
  expect(() => read(encode(JSON.stringify(notebookOf("'é'"))))).toThrow(/JSON in UTF-8[^]*save it as UTF-8/);
});

test("a cell of the type `CODE` is code", () => {
  expect(read(JSON.stringify(notebookOf("1")).replace("code", "CODE"))).toEqual(notebookOf("1"));
});

test.each([
  [{ kernelspec: { language: "TypeScript" } }, "tslab"],
  [{ kernelspec: { language: "JAVASCRIPT" }, language_info: { name: "typescript" } }, "jslab"],
  [{ kernelspec: { name: "mine", language: "" }, language_info: { name: "JavaScript" } }, "jslab"],
  [{ language_info: { name: "javascript" } }, "jslab"],
  [{ kernelspec: { name: "tslab" }, language_info: { name: "python" } }, "tslab"],
  [{ kernelspec: null }, "tslab"],
])("the kernel for %j is %s", (metadata, kernel) => {
  expect(kernelOf({ metadata }, "n")).toBe(kernel);
});

test("a notebook whose only language is another is refused", () => {
  expect(() => kernelOf({ metadata: { language_info: { name: "R" } } }, "n")).toThrow("a notebook for R.");
});

test("saving keeps a link and a file's mode, makes folders, and refuses at once what cannot work", () => {
  const folder = writeFiles(tempFolder(), { real: "old" });
  const at = (name) => path.join(folder, name);
  fs.chmodSync(at("real"), 0o600);
  fs.symlinkSync(at("real"), at("link"));
  for (const name of ["link", "new/out"]) notebookWriter(at(name))(notebookOf("1"));
  for (const name of ["real", "new/out"]) expect(readNotebook(at(name))).toEqual(notebookOf("1"));
  expect([fs.statSync(at("real")).mode & 0o777, fs.readdirSync(folder)]).toEqual([
    0o600,
    ["link", "new", "real"],
  ]);
  for (const name of ["new", "other/", "real/out"])
    expect(() => notebookWriter(at(name))).toThrow("cannot be written");
});
