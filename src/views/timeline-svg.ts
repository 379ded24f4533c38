import { escapeMarkup, formatBytes, formatCount, formatDuration, plural, shorten } from "../model/format";
import { FONT } from "./graph-svg";
import { appColour, INK, STATUS_COLOURS } from "./palette";

/** One attempt on one worker. Times are in ms since 1970. */
export interface Span {
  app: string;
  title: string;
  worker: string;
  start: number;
  end: number;
  isFailed: boolean;
}

export interface Sample {
  time: number;
  /** Cores in use. */
  cpu: number;
  bytes: number;
}

const [WIDTH, LEFT, RIGHT, ROW] = [900, 120, 30, 22];
const PLOT = WIDTH - LEFT - RIGHT;
const MOST_LANES = 64;
/** Starts are timed in the kernel and durations on the worker, so tasks in a row can seem to overlap a little. */
const SKEW_MS = 25;

const label = (x: number, y: number, text: string, anchor = "start"): string =>
  `<text x="${x.toFixed(1)}" y="${y}" font-size="11" fill="${INK.faint}" text-anchor="${anchor}">${escapeMarkup(text)}</text>`;

function frame(height: number, title: string, content: string): string {
  return (
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="${FONT}" role="img" aria-label="${escapeMarkup(title)}">` +
    `<rect width="100%" height="100%" fill="${INK.paper}"/>` +
    `<text x="6" y="18" font-size="12" font-weight="600" fill="${INK.text}">${escapeMarkup(title)}</text>${content}</svg>`
  );
}

function timeAxis(duration: number, top: number, bottom: number): string {
  const unit = duration > 240_000 ? 60_000 : 1;
  const power = unit * 10 ** Math.floor(Math.log10(duration / unit / 4));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => duration / size <= 9)!;
  let markup = "";
  for (let time = 0; time <= duration; time += step) {
    const x = LEFT + (PLOT * time) / duration;
    markup += `<path d="M${x.toFixed(1)} ${top}V${bottom}" stroke="#e0e0e0"/>${label(x, bottom + 14, time === 0 ? "0" : formatDuration(time), "middle")}`;
  }
  return markup;
}

/** A worker has one lane, or more if its tasks overlap, as they do in the kernel. */
function lanesOf(spans: Span[]): { worker: string; spans: Span[] }[] {
  const lanes: { worker: string; spans: Span[] }[] = [];
  for (const span of [...spans].sort((a, b) => a.start - b.start)) {
    const own = lanes.filter(({ worker }) => worker === span.worker);
    const lane =
      own.find((each) => each.spans.at(-1)!.end <= span.start + SKEW_MS) ??
      (own.length >= 8 ? own[0] : undefined);
    if (lane) lane.spans.push(span);
    else if (lanes.length < MOST_LANES) lanes.push({ worker: span.worker, spans: [span] });
  }
  return lanes.sort((a, b) => a.worker.localeCompare(b.worker, "en", { numeric: true }));
}

/** Tasks over time, one lane for each worker. Tasks too short to tell apart are drawn as one bar. */
export function timelineSvg(spans: Span[]): string {
  if (spans.length === 0) return frame(30, "No task has run on a worker yet", "");
  const origin = spans.reduce((least, { start }) => Math.min(least, start), Infinity);
  const duration = spans.reduce((most, { end }) => Math.max(most, end - origin), 4);
  const xOf = (time: number): number => LEFT + (PLOT * (time - origin)) / duration;
  const apps = [...new Set(spans.map(({ app }) => app))];
  const lanes = lanesOf(spans);
  const bottom = 30 + lanes.length * ROW;

  const rows = lanes.map(({ worker, spans: own }, row) => {
    const bars: (Span & { count: number })[] = [];
    for (const span of own) {
      const last = bars.at(-1);
      const isTiny = last && xOf(span.end) - xOf(last.start) < 4 && last.isFailed === span.isFailed;
      if (isTiny) Object.assign(last, { end: Math.max(last.end, span.end), count: last.count + 1 });
      else bars.push({ ...span, count: 1 });
    }
    const y = 30 + row * ROW;
    const drawn = bars.map(({ app, title, start, end, isFailed, count }) => {
      const [x, width] = [xOf(start), Math.max(xOf(end) - xOf(start) - 0.6, 1)];
      const tip = `${count > 1 ? `${formatCount(count)} tasks from ${title}` : title}, ${formatDuration(end - start)}${isFailed ? ", failed" : ""}`;
      const text =
        width > 30
          ? shorten(`${isFailed ? "✕ " : ""}${title}`, Math.floor(width / 6.6))
          : isFailed && width > 10
            ? "✕"
            : "";
      return (
        `<rect class="tf-Span" x="${x.toFixed(1)}" y="${y + 2}" width="${width.toFixed(1)}" height="${ROW - 4}" rx="2" ` +
        `fill="${isFailed ? STATUS_COLOURS.failed.ink : appColour(apps.indexOf(app))}"><title>${escapeMarkup(tip)}</title></rect>` +
        (text &&
          `<text x="${(x + 3).toFixed(1)}" y="${y + 15}" font-size="11" fill="#fff" pointer-events="none">${escapeMarkup(text)}</text>`)
      );
    });
    return label(LEFT - 8, y + 15, shorten(worker, 18), "end") + drawn.join("");
  });

  const entries = apps
    .slice(0, 20)
    .map((app, position) => ({ text: shorten(app, 18), colour: appColour(position) }));
  if (spans.some(({ isFailed }) => isFailed))
    entries.push({ text: "✕ failed", colour: STATUS_COLOURS.failed.ink });
  const legend = entries.map(({ text, colour }, position) => {
    const [x, y] = [LEFT + (position % 5) * 150, bottom + 26 + Math.floor(position / 5) * 18];
    return `<rect x="${x}" y="${y}" width="12" height="12" rx="3" fill="${colour}"/>${label(x + 17, y + 10, text)}`;
  });
  const title = `${plural(spans.length, "attempt")} on ${plural(new Set(spans.map(({ worker }) => worker)).size, "worker")} in ${formatDuration(duration)}`;
  return frame(
    bottom + 30 + Math.ceil(entries.length / 5) * 18,
    title,
    timeAxis(duration, 28, bottom) + rows.join("") + legend.join(""),
  );
}

/** One measure of the samples over time. */
export function resourceSvg(samples: Sample[], measure: "cpu" | "bytes", startedAt: number): string {
  const name = measure === "cpu" ? "CPU" : "Memory";
  if (samples.length === 0) return frame(30, `${name}: no samples`, "");
  const spell = (value: number): string =>
    measure === "cpu" ? `${value.toFixed(1)} cores` : formatBytes(value);
  const [top, bottom] = [34, 124];
  const duration = Math.max(samples.at(-1)!.time - startedAt, 4);
  const peak = samples.reduce((most, sample) => Math.max(most, sample[measure]), 0);
  // A sample describes the time since the one before it.
  const steps = samples.map((sample) => {
    const y = bottom - ((bottom - top) * sample[measure]) / (peak || 1);
    return `V${y.toFixed(1)}H${(LEFT + (PLOT * (sample.time - startedAt)) / duration).toFixed(1)}`;
  });
  const colour = appColour(measure === "cpu" ? 0 : 1);
  const area = `<path d="M${LEFT} ${bottom}${steps.join("")}V${bottom}z" fill="${colour}" fill-opacity="0.2" stroke="${colour}"/>`;
  const scale = label(LEFT - 8, top + 4, spell(peak), "end") + label(LEFT - 8, bottom + 4, "0", "end");
  return frame(
    bottom + 24,
    `${name}, at most ${spell(peak)}`,
    timeAxis(duration, top, bottom) + area + scale,
  );
}
