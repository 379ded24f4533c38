// A table's first rows, for readers with no extension.
import { escapeMarkup, plural, printable, shorten } from "../format";
import { describeSize, type TableView } from "../model/table-view";

const [TEXT_ROWS, WIDEST_TEXT, WIDEST_CELL] = [10, 120, 24];

function caption(view: TableView, rows: number, columns: number): string {
  const parts = [
    rows < view.rowCount && plural(rows, "row"),
    columns < view.columnCount && plural(columns, "column"),
  ].filter(Boolean);
  return describeSize(view) + (parts.length > 0 ? `; the first ${parts.join(" and ")} are shown` : "");
}

export function tableHtml(view: TableView): string {
  const { columns, rows } = view;
  const cell = (tag: string, html: string, at: number): string =>
    `<${tag} style="text-align:${columns[at].isNumeric ? "right" : "left"}">${html}</${tag}>`;
  const head = columns.map(({ name, type }, at) =>
    cell("th", `${escapeMarkup(name)}<br><small>${escapeMarkup(type)}</small>`, at),
  );
  const body = rows.map(
    (row) =>
      `<tr>${row.map((text, at) => cell("td", text === null ? "<i>null</i>" : escapeMarkup(text), at)).join("")}</tr>`,
  );
  // The class keeps MathJax from taking what stands between two dollar signs for a formula.
  return `<div class="tf-Preview tex2jax_ignore mathjax_ignore" style="overflow-x:auto"><table><thead><tr>${head.join("")}</tr></thead><tbody>${body.join("")}</tbody></table><p><small>${caption(view, rows.length, columns.length)}</small></p></div>`;
}

export function tableText(view: TableView): string {
  const rows = view.rows.slice(0, TEXT_ROWS);
  const lines = ["", ...rows.map(() => "")];
  let shown = 0;
  for (const { name, isNumeric } of view.columns) {
    const texts = [name, ...rows.map((row) => row[shown] ?? "null")].map((text) =>
      shorten(printable(text.replace(/\s+/g, " ")), WIDEST_CELL),
    );
    const width = Math.max(...texts.map(({ length }) => length));
    if (shown > 0 && lines[0].length + width > WIDEST_TEXT) break;
    texts.forEach((text, at) => (lines[at] += `${isNumeric ? text.padStart(width) : text.padEnd(width)}  `));
    shown++;
  }
  return [...lines.map((line) => line.trimEnd()), caption(view, rows.length, shown)].join("\n");
}
