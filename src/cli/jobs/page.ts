// A notebook as one page, which loads nothing and runs no script.
import fs from "node:fs";
import path from "node:path";
import { unescape } from "node:querystring";
import { stripVTControlCharacters } from "node:util";
import { Marked } from "marked";
import { VEGA_LITE_MIME, VEGA_MIME } from "../../codec";
import { redact } from "../../support/secrets";
import { statOf } from "../../support/stat";
import { messageOf } from "../../support/text";
import { FONT, tableHtml } from "../../views";
import { escapeMarkup } from "../../views/format";
import { EARLIER_MIME, TABLE_MIME, type TableView } from "../../views/model";
import { drawChart } from "./charts";
import type { KernelClient } from "./kernel-client";
import { type Notebook, type NotebookCell, sourceOfCell } from "./notebook-file";
import { isNote, type Output } from "./outputs";

const STYLE = `
:root { color-scheme: light dark; --faint: #8881; --line: #8885; }
body { font: 15px/1.55 ${FONT}; max-width: 1000px; margin: 32px auto; padding: 0 20px; }
pre, code { font: 13px/1.4 ui-monospace, Menlo, Consolas, monospace; } :not(pre) > code { background: var(--faint); padding: 1px 4px; border-radius: 3px; }
pre { margin: 8px 0; white-space: pre-wrap; overflow-wrap: anywhere; } pre:has(> code) { padding: 8px 12px; background: var(--faint); border: 1px solid var(--line); border-radius: 4px; }
.stderr { padding: 4px 12px; background: #f802; } .output { margin: 8px 0 16px; overflow-x: auto; }
img, svg { max-width: 100%; height: auto; } .output > img { background: #fff; border-radius: 4px; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; } th, td { padding: 3px 10px; border-bottom: 1px solid var(--line); }
.tf-Preview table { display: block; width: fit-content; max-width: 100%; overflow: auto; }
.tf-Preview table:has(tr:nth-child(41)) { max-height: 490px; border: 1px solid var(--line); } .tf-Preview:has(tr:nth-child(41)) p small::after { content: ". Scroll the table for the rest."; } .tf-Preview th { position: sticky; top: 0; z-index: 1; background: Canvas; }
.tf-Preview td { max-width: 30em; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; } .tf-Preview td:hover { white-space: pre-wrap; } .tf-Preview p { margin: 4px 0; } small, .tf-Preview i { opacity: 0.7; font-weight: normal; }
.tf-Tree { font-size: 13px; } summary { cursor: pointer; } details[open] > summary > small { display: none; }
blockquote { margin-left: 0; padding-left: 16px; border-left: 3px solid var(--line); }`;

const [MOST_ROWS, MOST_CELLS] = [500, 5000];

const IMAGES: Record<string, string> = {
  svg: "image/svg+xml",
  png: "image/png",
  jpg: "image/jpeg",
  jpeg: "image/jpeg",
  gif: "image/gif",
  webp: "image/webp",
};

const textIn = (content: unknown): string => [content ?? ""].flat().join("");

const dataUrl = (mime: string, content: unknown): string =>
  `data:${mime};base64,${mime === IMAGES.svg ? Buffer.from(textIn(content)).toString("base64") : textIn(content).replace(/[^\w+/=]/g, "")}`;

const pre = (text: string, className = ""): string =>
  `<pre class="${className}">${escapeMarkup(stripVTControlCharacters(text))}</pre>`;

/** Images of the notebook, and files beside it, go into the page. */
function markdownHtml(text: string, folder: string, attachments: NotebookCell["attachments"] = {}): string {
  const inlined = (href: string): string | undefined => {
    const [attached] = Object.entries(attachments[href.replace(/^attachment:/, "")] ?? {});
    if (attached) return Object.values(IMAGES).includes(attached[0]) ? dataUrl(...attached) : undefined;
    const file = path.resolve(folder, unescape(href));
    const mime = IMAGES[path.extname(href).slice(1).toLowerCase()];
    if (!mime || !statOf(file)?.isFile()) return undefined;
    return `data:${mime};base64,${fs.readFileSync(file, "base64")}`;
  };
  const marked = new Marked({
    walkTokens: (token) => void (token.type === "image" && (token.href = inlined(token.href) ?? token.href)),
  });
  return marked.parse(text, { async: false });
}

async function outputHtml(
  { output_type: type, name, text, data = {} }: Output,
  folder: string,
): Promise<string> {
  if (type === "stream") return pre(textIn(text), name === "stderr" ? "stderr" : "");
  const html = textIn(data["text/html"]);
  // An error follows its traceback.
  if (type === "error" || isNote(html) || data[EARLIER_MIME]) return "";
  if (html) return html;
  const alt = escapeMarkup(textIn(data["text/plain"]));
  const mime = Object.values(IMAGES).find((each) => data[each]);
  if (mime) return `<img alt="${alt}" src="${dataUrl(mime, data[mime])}">`;
  if (data["text/markdown"]) return markdownHtml(textIn(data["text/markdown"]), folder);
  if (!data[VEGA_MIME] && !data[VEGA_LITE_MIME]) return pre(textIn(data["text/plain"]));
  try {
    return `<img alt="${alt}" src="${dataUrl(IMAGES.svg, await drawChart(data, folder))}">`;
  } catch (error) {
    console.error(`A chart is missing from the page. ${messageOf(error)}`);
    return pre(`${textIn(data["text/plain"])} could not be drawn. ${messageOf(error)}`, "stderr");
  }
}

/** The reader of a page has no kernel to ask for more than a table's first rows. */
export async function fillTables(outputs: Output[], kernel: KernelClient): Promise<void> {
  for (const { data } of outputs) {
    const view = data?.[TABLE_MIME] as TableView | undefined;
    if (!view) continue;
    const size = Math.min(MOST_ROWS, Math.ceil(MOST_CELLS / (view.columns.length || 1)));
    const query = { search: "", filters: {}, offset: 0, size, firstColumn: 0, columnSearch: "" };
    const { rows } = (await kernel.ask({ method: "tablePage", table: view.id, ...query }))?.tablePage ?? {};
    if (rows) data!["text/html"] = tableHtml({ ...view, rows: rows.map(({ cells }) => cells) });
  }
}

/** `file` is the notebook's. */
export async function pageOf({ cells }: Notebook, file: string, showsCode: boolean): Promise<string> {
  const [parts, folder] = [[] as string[], path.dirname(path.resolve(file))];
  for (const cell of cells) {
    const source = sourceOfCell(cell);
    if (cell.cell_type === "markdown") parts.push(markdownHtml(source, folder, cell.attachments));
    if (cell.cell_type !== "code") continue;
    if (showsCode && source.trim()) parts.push(`<pre><code>${escapeMarkup(redact(source))}</code></pre>`);
    for (const output of cell.outputs ?? []) {
      const html = await outputHtml(output, folder);
      if (html) parts.push(`<div class="output">${html}</div>`);
    }
  }
  return `<!doctype html>
<html><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'none'; base-uri 'none'">
<title>${escapeMarkup(path.basename(file, ".ipynb"))}</title><style>${STYLE}</style></head>
<body>
${parts.join("\n")}
</body></html>
`;
}
