import path from "node:path";
import {
  FONT,
  LEAST_GAP_IN_RUN_MS,
  plainTracebackHtml,
  resourceSvg,
  type Sample,
  type Span,
  timelineSvg,
} from "../../views";
import { escapeMarkup, formatCount, formatDuration, shorten } from "../../views/format";
import { describeCounts, type RunSummary, type RunView, summaryOf, sumOf } from "../../views/model";

export interface Report {
  run: RunSummary;
  runs: RunSummary[];
  view: RunView;
  spans: Span[];
  samples: Sample[];
  graphs: { byState: string; byApp: string };
}

const STYLE = `
  body { font: 14px/1.5 ${FONT}; color: #212121; background: #fff; max-width: 1140px; margin: 32px auto; padding: 0 20px; }
  h1 { font-size: 22px; margin: 0; } h2 { font-size: 16px; margin: 32px 0 8px; border-bottom: 1px solid #e0e0e0; }
  table { border-collapse: collapse; } th { font-weight: 600; color: #616161; } tr.chosen { background: #e3f2fd; }
  th, td { text-align: left; padding: 3px 20px 3px 6px; border-bottom: 1px solid #eee; font-variant-numeric: tabular-nums; }
  svg { display: block; max-width: 100%; height: auto; } pre { font-size: 12px; }`;

export const formatTime = (time: number): string => new Date(time).toLocaleString("sv-SE");

function table(head: string[], rows: string[][], chosen = -1): string {
  const row = (cells: string[], tag: string): string =>
    cells.map((cell) => `<${tag}>${escapeMarkup(cell)}</${tag}>`).join("");
  return `<table><tr>${row(head, "th")}</tr>${rows.map((cells, index) => `<tr${index === chosen ? ' class="chosen"' : ""}>${row(cells, "td")}</tr>`).join("")}</table>`;
}

export const RUN_COLUMNS = ["Run", "Started", "From", "Took", "Tasks"];

const LONGEST_LINE_IN_TABLE = 40;

/** `sales.ipynb, Cell 3`. A script's label is only its name again. */
function placeOf({ file, label }: RunSummary): string {
  return file === undefined ? label : path.basename(file) === label ? file : `${file}, ${label}`;
}

export function runRow(run: RunSummary): string[] {
  const { id, startedAt, endedAt, counts, firstLine, isUnderWay } = run;
  return [
    id,
    formatTime(startedAt),
    placeOf(run) + (firstLine ? `: ${shorten(firstLine, LONGEST_LINE_IN_TABLE)}` : ""),
    isUnderWay ? "under way" : formatDuration(run.elapsed ?? endedAt - startedAt),
    describeCounts(counts, !isUnderWay),
  ];
}

/** One page that needs no script and loads nothing. */
export function reportHtml({ run, runs, view, spans, samples, graphs }: Report): string {
  const { startedAt } = run;
  const isOver = !run.isUnderWay;
  const names = view.groups.map(({ name }) => name);
  const apps = view.groups.map(({ name, counts, ms }) => {
    const own = spans.filter(({ app }) => app === name);
    const longest = own.reduce((most, { start, end }) => Math.max(most, end - start), 0);
    const times = [ms, ms / counts.ran!, longest].map((time) =>
      counts.ran && time ? formatDuration(time) : "–",
    );
    return [name, formatCount(sumOf(counts)), describeCounts(counts, isOver), ...times];
  });
  const sections: [string, string][] = [
    ["Apps", table(["App", "Tasks", "Outcome", "Total time", "Mean", "Longest"], apps)],
    ["Failures", view.tracebacks.map(plainTracebackHtml).join("")],
    ["Graph by state", graphs.byState],
    ["Graph by app", graphs.byApp],
    ["Timeline", timelineSvg(spans, LEAST_GAP_IN_RUN_MS, names)],
    ["Resource use", resourceSvg(samples, "cpu", startedAt) + resourceSvg(samples, "bytes", startedAt)],
    ["Runs", table(RUN_COLUMNS, runs.map(runRow), runs.indexOf(run))],
  ];
  const title = escapeMarkup(`${placeOf(run)}, ${formatTime(startedAt)}`);
  const line = run.firstLine ? `<p><code>${escapeMarkup(run.firstLine)}</code></p>` : "";
  const time = `${isOver ? "" : "under way for "}${formatDuration(run.elapsed ?? run.endedAt - startedAt)}`;
  return `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>tslab-flow: ${title}</title><style>${STYLE}</style></head>
<body><h1>${title}</h1>${line}<p>${escapeMarkup(`Run ${run.id}, ${time}. ${summaryOf(view, isOver)}.`)}</p>
${sections.flatMap(([heading, content]) => (content ? `<h2>${heading}</h2>\n${content}` : [])).join("\n")}
</body></html>
`;
}
