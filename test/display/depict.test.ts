import { createCanvas } from "@napi-rs/canvas";
import { DuckDBInstance } from "@duckdb/node-api";
import * as Plot from "@observablehq/plot";
import * as arrow from "apache-arrow";
import * as aq from "arquero";
import { parseHTML } from "linkedom";
import pl from "nodejs-polars";
import { describe, expect, test } from "vitest";
import { depict, packedForm, Tables, unpackTable } from "../../dist/display/index.js";
import { surveyOf } from "../../dist/notebook/outdated/survey.js";
import { TABLE_MIME } from "../../dist/views/model/table-view.js";

const ALL = { search: "", filters: {}, offset: 0, size: 100, firstColumn: 0, columnSearch: "" };

/** Asks what the widget would. */
function explore(value, through = ({ table }) => table) {
  const [depiction, tables] = [depict(value), new Tables()];
  const view = depiction.bundle[TABLE_MIME];
  tables.add(view, () => through(depiction), {});
  const ask = (method, more) => tables.answer({ method, table: view.id, ...ALL, ...more });
  const page = (query) => ask("tablePage", query).tablePage;
  const column = (at, query) => page(query).rows.map(({ cells }) => cells[at]);
  return {
    view,
    page,
    column,
    bundle: depiction.bundle,
    summary: (at) => ask("tableSummary", { column: at }).summary,
    csv: (query) => ask("tableCsv", query).csv.text,
  };
}

const day = (n) => new Date(Date.UTC(2024, 0, n));
const ROWS = [
  { name: "pear", n: 3, day: day(3), big: 2n ** 60n + 1n },
  { name: "apple", n: null, day: day(1), big: 1n },
  { name: "fig", n: -1.5, day: null, big: 2n ** 60n },
  { name: "apple", n: 10, day: day(2), big: 5n },
];
const columns = () =>
  Object.fromEntries(Object.keys(ROWS[0]).map((key) => [key, ROWS.map((row) => row[key])]));
const database = await (await DuckDBInstance.create()).connect();
const SQL = `FROM (VALUES ${ROWS.map(({ name, n, day, big }) => `('${name}', ${n}::DOUBLE, ${day ? `DATE '${day.toISOString().slice(0, 10)}'` : null}, ${big}::BIGINT)`)}) AS t(name, n, day, big)`;

describe.each([
  ["an array", () => ROWS],
  ["polars", () => pl.DataFrame(columns()).withColumns(pl.col("big").cast(pl.Int64))],
  [
    "arquero",
    () =>
      aq
        .from([{ name: "no" }, ...ROWS.toReversed()].map((row, at) => ({ ...ROWS[0], ...row, at })))
        .filter("d => d.at > 0")
        .orderby(aq.desc("at"))
        .select(aq.not("at")),
  ],
  [
    "Arrow",
    () =>
      new arrow.Table(
        Object.fromEntries(
          Object.entries(columns()).map(([name, values]) => [name, arrow.vectorFromArray(values)]),
        ),
      ),
  ],
  ["DuckDB's reader", () => database.runAndReadAll(SQL)],
  ["DuckDB's result", () => database.run(SQL)],
])("a table of %s", (source, make) => {
  test.each([
    ["as it is", undefined],
    ["from a task", (depiction) => unpackTable(JSON.parse(JSON.stringify(packedForm(depiction).packed)))],
  ])("is sorted, filtered, searched and summed up, %s", async (_, through) => {
    const value = await make();
    const before = surveyOf(value).digest;
    const { view, column, summary, csv } = explore(value, through);
    expect([view.rowCount, view.rows[0], view.rows[1][1]]).toEqual([
      4,
      ["pear", "3", "2024-01-03", "1152921504606846977"],
      null,
    ]);
    const sorted = (at, isDescending) => column(at, { sort: { column: at, isDescending } });
    expect([sorted(1, false), sorted(1, true), sorted(2, false), sorted(3, true).slice(0, 2)]).toEqual([
      ["-1.5", "3", "10", null],
      ["10", "3", "-1.5", null],
      ["2024-01-01", "2024-01-02", "2024-01-03", null],
      ["1152921504606846977", "1152921504606846976"],
    ]);
    const names = (filters, search = "") => column(0, { filters, search }).join();
    expect([
      names({ 1: "> 0" }),
      names({ 1: "null" }),
      names({ 1: "-2..3" }),
      names({ 2: ">= 2024-01-02", 0: "P" }),
      names({ 3: "1152921504606846976" }),
      names({}, "APP 01-02"),
    ]).toEqual(["pear,apple", "apple", "pear,fig", "pear,apple", "fig", "apple"]);
    expect([summary(0), summary(1)]).toMatchObject([
      { missing: 0, distinct: 3, top: [{ text: "apple", count: 2 }] },
      { missing: 1, histogram: { least: "-1.5", most: "10" } },
    ]);
    expect(csv({ filters: { 0: "fig" } })).toBe("\uFEFFname,n,day,big\r\nfig,-1.5,,1152921504606846976\r\n");
    expect(surveyOf(value).digest, source).toBe(before);
  });
});

test("a table shows its rows as they were, also the keys of late ones", () => {
  const rows = Array.from({ length: 3000 }, (_, n) => (n === 2999 ? { n, late: true } : { n }));
  const { view, column } = explore(rows);
  rows[5].n = -1;
  rows.length = 0;
  expect([view.columns.map(({ name }) => name), column(0)[5], column(0, { filters: { 1: "true" } })]).toEqual(
    [["n", "late"], "5", ["2999"]],
  );
});

test("a filter takes a day as a whole, a number as it is shown, and no text for a number", () => {
  const { column } = explore(
    [1, 2, 3].map((n) => ({
      at: new Date(Date.UTC(2024, 0, n, 12)),
      v: n * 0.1,
      mixed: [7, true, "8"][n - 1],
    })),
  );
  expect(
    [{ 0: "<= 2024-01-02" }, { 0: "2024-01-02..2024-01-03" }, { 1: "0.3" }, { 2: "> 5" }].map((filters) =>
      column(1, { filters }).join(),
    ),
  ).toEqual(["0.1,0.2", "0.2,0.3", "0.3", "0.1,0.3"]);
});

test("a table of 500 columns of long text is saved small, and any column can be found", () => {
  const rows = Array.from({ length: 100 }, () =>
    Object.fromEntries(Array.from({ length: 500 }, (_, n) => [`c${n}`, "long ".repeat(200)])),
  );
  const { bundle, page } = explore(rows);
  expect(JSON.stringify(bundle).length).toBeLessThan(50_000);
  expect(page({ columnSearch: "c499" }).columns).toMatchObject([{ position: 499 }]);
});

test("a cell's content stays text in HTML and CSV, and a secret is masked", () => {
  const nasty = ["<img src=x onerror=alert(1)>", "=1+1", "@SUM(A1)", " -2+3", 'a,"b"\nc'];
  const { bundle, csv } = explore(nasty.map((text) => ({ "=<b>": text, n: -1, password: "hunter2!" })));
  expect(bundle["text/html"]).not.toMatch(/<img|<b>|hunter2/);
  expect(csv().replaceAll(",-1,hunter2!", "").split("\r\n")).toEqual([
    "\uFEFF'=<b>,n,password",
    nasty[0],
    "'=1+1",
    "'@SUM(A1)",
    "' -2+3",
    '"a,""b""\nc"',
    "",
  ]);
});

const DISPLAY = Symbol.for("Jupyter.display");
const { document } = parseHTML("<html></html>");
const dots = (options) =>
  Plot.plot({ document, marks: [Plot.dot(ROWS, { x: "n", fill: "name" })], ...options });

test.each([
  ["an own display", { [DISPLAY]: () => ({ "text/markdown": "# a" }) }, "text/markdown"],
  ["one that takes time", { [DISPLAY]: async () => ({ "text/html": "<i>a</i>" }) }, "text/html"],
  ["a plot", dots(), "image/svg+xml"],
  ["a plot with a legend", dots({ color: { legend: true } }), "text/html"],
  [
    "a Vega-Lite spec",
    { data: { values: ROWS }, mark: "bar", encoding: {} },
    "application/vnd.vegalite.v5+json",
  ],
  ["a Vega spec", { $schema: "https://vega.github.io/schema/vega/v6.json" }, "application/vnd.vega.v5+json"],
  ["a canvas", createCanvas(4, 4), "image/png"],
  ["a JPEG", createCanvas(4, 4).toBuffer("image/jpeg"), "image/jpeg"],
  ["a nested object", { a: { b: { c: { d: "<b>" } } } }, "text/html"],
])("%s is shown as what it is, with a short text", async (_, value, mime) => {
  const { bundle } = await depict(value);
  expect([Object.keys(bundle).sort(), bundle["text/plain"].length < 200]).toEqual([
    [mime, "text/plain"].sort(),
    true,
  ]);
});

test.each([
  ["a small list", [{ a: 1 }, { a: 2 }]],
  ["numbers", Array.from({ length: 500 }, (_, n) => n)],
  ["a small object", { a: [1, 2], b: { c: 1 } }],
  ["other bytes", Buffer.from("text")],
  ["an error", new Error("x")],
  ["a display that throws", { [DISPLAY]: () => JSON.parse("{") }],
  ["one that rejects", { [DISPLAY]: () => Promise.reject(new Error("no")) }],
])("%s is left to be printed", async (_, value) => expect(await depict(value)).toBeUndefined());

test("a tree runs no getter, ends at a cycle, and stays small", () => {
  let reads = 0;
  const root = {
    get lazy() {
      return reads++;
    },
    wide: Array.from({ length: 1e5 }, (_, n) => [n, [n]]),
  };
  root.self = { root };
  const html = depict(root).bundle["text/html"];
  expect([reads, html.includes("and 99,950 more"), html.length < 50_000]).toEqual([0, true, true]);
});
