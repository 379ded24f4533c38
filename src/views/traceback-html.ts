import { escapeMarkup, formatCount, plural } from "./format";
import {
  describeFold,
  describePlace,
  factsOf,
  type Frame,
  isMended,
  retryNote,
  type SourceFrame,
  type Thrown,
  type Traceback,
  tracebackText,
  withCellPrompts,
} from "./model/traceback";

function excerptHtml({ excerpt, line }: SourceFrame): string {
  if (!excerpt) return "";
  const rows = excerpt.lines.map((text, index) => {
    const number = excerpt.firstLine + index;
    if (number !== line && !text.trim()) return "";
    const [before, rest] = [text.slice(0, excerpt.column - 1), text.slice(excerpt.column - 1)];
    const token = /^[\p{ID_Continue}$]+|^./u.exec(rest)?.[0] ?? "";
    const code =
      number === line
        ? `${escapeMarkup(before)}<mark>${escapeMarkup(token)}</mark>${escapeMarkup(rest.slice(token.length))}`
        : escapeMarkup(text);
    return `<div class="tf-Line${number === line ? " tf-mod-current" : ""}"><span class="tf-LineNumber">${escapeMarkup(number)}</span><code>${code}</code></div>`;
  });
  return `<div class="tf-Excerpt">${rows.join("")}</div>`;
}

function frameHtml(frame: Frame, lead?: string): string {
  if ("folded" in frame) {
    return `<details class="tf-Folded"><summary>${escapeMarkup(describeFold(frame))}</summary><pre>${escapeMarkup(frame.folded.join("\n"))}</pre></details>`;
  }
  const { source, cellId: cell, line, column } = frame;
  const data = Object.entries({ source, cell: cell ?? "", line, column })
    .map(([name, value]) => `data-${name}="${escapeMarkup(value)}"`)
    .join(" ");
  const name = lead ?? (frame.functionName ? `in <code>${escapeMarkup(frame.functionName)}</code> at` : "at");
  const repeats = frame.repeats ? `, and ${plural(frame.repeats, "more time")}` : "";
  const place = `<button type="button" class="tf-Place" ${data}>${escapeMarkup(withCellPrompts(describePlace(frame)))}</button>`;
  return `<div class="tf-Frame"><div class="tf-FrameHead">${name} ${place}${repeats}</div>${excerptHtml(frame)}</div>`;
}

function pairsHtml(pairs: [string, string][]): string {
  const rows = pairs.map(([name, value]) => `<dt>${escapeMarkup(name)}</dt><dd>${escapeMarkup(value)}</dd>`);
  return rows.length > 0 ? `<dl class="tf-Facts">${rows.join("")}</dl>` : "";
}

function thrownHtml({ name, message, fields, frames, relation }: Thrown, count: number): string {
  const lead = relation ? `<span class="tf-Relation">${escapeMarkup(relation)}:</span> ` : "";
  const badge = count > 1 ? `<span class="tf-Count">× ${formatCount(count)}</span>` : "";
  const title = `<div class="tf-Title">${badge}${lead}<strong>${escapeMarkup(name)}</strong>${message && ": "}${escapeMarkup(message)}</div>`;
  return title + pairsHtml(fields) + frames.map((frame) => frameHtml(frame)).join("");
}

/** The content of a `tf-Traceback` element, for a page that has our style sheet. */
export function tracebackHtml(traceback: Traceback): string {
  const { chain, callSite, count, standing = count } = traceback;
  const note = retryNote(traceback);
  const lead = note ? `<div class="tf-RetryNote">${escapeMarkup(note)}</div>` : "";
  const body =
    chain.map((thrown, position) => thrownHtml(thrown, position === 0 ? standing : 1)).join("") +
    (callSite ? frameHtml(callSite, "called at") : "") +
    pairsHtml(factsOf(traceback));
  return isMended(traceback) || standing === 0
    ? `${lead}<details class="tf-Folded"><summary>The error that it had</summary>${body}</details>`
    : lead + body;
}

/** For pages that have not: it reads well even where styles are stripped. */
export function plainTracebackHtml(traceback: Traceback): string {
  const [title, ...rest] = escapeMarkup(tracebackText(traceback)).split("\n");
  const body = rest.map((row) => (/^ +&gt; +\d+ \|/.test(row) ? `<b>${row}</b>` : row)).join("\n");
  const colour = isMended(traceback) ? "46,125,50" : "198,40,40";
  const style = `font:13px/1.35 monospace;white-space:pre-wrap;padding:8px 12px;border-left:3px solid rgb(${colour});background:rgba(${colour},0.07)`;
  return `<pre class="tf-Traceback" style="${style}"><b>${title}</b>\n${body}</pre>`;
}
