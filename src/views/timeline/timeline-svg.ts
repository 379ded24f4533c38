import { escapeMarkup, formatBytes, formatCount, formatDuration, plural } from "../format";
import { type Status, STATUS_WORDS } from "../model/run-view";
import type { Bar, Timeline } from "../model/time-queries";
import { appColour, INK, MARK_STYLES } from "../palette";
import { faintText, pictureSvg, PLAIN_ROOM } from "../svg";
import { fit, textWidth } from "../text-width";
import { tickTimes } from "./time-scale";
import { type Attempts, layOutTimeline, RIGHT_MARGIN } from "./timeline-layout";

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

export interface TimelineLook {
  colourBy: "state" | "app";
  /** In the order of their colours. */
  apps: string[];
  /** What was running is called unfinished. */
  isOver?: boolean;
  selected?: number;
}

const WIDTH = PLAIN_ROOM.width;
const LEFT = 76;
const PLOT = WIDTH - LEFT - RIGHT_MARGIN;
const [ROW, TITLE_HEIGHT, PATH_GAP] = [20, 26, 6];
/** Wide enough to be seen and clicked. */
const NARROWEST_BAR = 3;
const MOST_IN_LEGEND = 20;

const label = (x: number, y: number, markup: string, anchor = "start"): string =>
  faintText(x.toFixed(1), y, markup, anchor);

function frame(height: number, title: string, content: string): string {
  const heading = `<text x="6" y="18" font-size="12" font-weight="600" fill="${INK.text}">${escapeMarkup(title)}</text>`;
  return pictureSvg(WIDTH, height, title, heading + content);
}

function timeAxis(ticks: Timeline["ticks"], top: number, bottom: number): string {
  const spell = (ms: number): string => (ms === 0 ? "0" : formatDuration(ms).replace(/ 0 \w+$|\.0/, ""));
  return ticks
    .map(
      ({ x, ms }) =>
        `<path class="tf-Grid" d="M${x.toFixed(1)} ${top}V${bottom}" stroke="#e0e0e0"/>` +
        label(x, bottom + 14, escapeMarkup(spell(ms)), "middle"),
    )
    .join("");
}

/** Each is a band with torn edges. The longest are labelled first, while there is room. */
function cutsSvg({ cuts, width: room }: Timeline, top: number, bottom: number): string {
  const taken: [number, number][] = [];
  const teeth = Math.floor((bottom - top) / 8);
  const edge = (x: number, size: number): string =>
    `M${x.toFixed(1)} ${top}${`l${size} 4l${-size} 4`.repeat(teeth)}V${bottom}`;
  return cuts
    .toSorted((a, b) => b.ms - a.ms)
    .map(({ x, width, ms }) => {
      const text = `${formatDuration(ms)} idle`;
      const half = textWidth(text) / 2 + 3;
      const middle = Math.min(Math.max(x + width / 2, half), room - half);
      const hasRoom = taken.every(([from, to]) => middle + half < from || middle - half > to);
      if (hasRoom) taken.push([middle - half, middle + half]);
      const tooth = Math.round(width * 2.5) / 10;
      return (
        `<g class="tf-Cut"><title>${text}, cut out</title>` +
        `<rect x="${x.toFixed(1)}" y="${top}" width="${width.toFixed(1)}" height="${bottom - top}" fill="${INK.shade}"/>` +
        `<path d="${edge(x + tooth * 0.7, tooth)}${edge(x + width - tooth * 1.7, tooth)}" fill="none" stroke="${INK.line}"/></g>` +
        (hasRoom ? label(middle, top - 4, text, "middle") : "")
      );
    })
    .join("");
}

const wordOf = (status: Status, { isOver }: TimelineLook): string =>
  isOver && status === "running" ? "unfinished" : STATUS_WORDS[status];

/** A failure is red in either colouring. */
function entryOf({ app, status }: Bar, look: TimelineLook): [text: string, colour: string] {
  if (status === "failed") return ["✕ failed", MARK_STYLES.failed.ink];
  if (look.colourBy === "app") return [app, appColour(look.apps.indexOf(app))];
  const { ink } = MARK_STYLES[look.isOver && status === "running" ? "deferred" : status];
  return [wordOf(status, look), ink];
}

const MARKS: Partial<Record<Status, string>> = { failed: "✕", running: "▸", cancelled: "■" };

/** `room` is how far it is to the next bar, which may cover its end. */
function barSvg(bar: Bar, y: number, room: number, look: TimelineLook, isOutlined: boolean): string {
  const { x, count, status, title, task, density } = bar;
  const isFailed = status === "failed";
  const width = Math.max(bar.width, NARROWEST_BAR);
  const own = `${title}, ${formatDuration(bar.ms)}${status === "ran" ? "" : `, ${wordOf(status, look)}`}`;
  const tip =
    count > 1 ? `${formatCount(count)} tasks. ${isFailed ? "Among them" : "The longest"}: ${own}` : own;
  const mark = look.isOver && status === "running" ? "" : (MARKS[status] ?? "");
  const space = (room > 0 ? Math.min(width, room) : width) - 6;
  const caption = `${mark} ${count > 1 ? `${formatCount(count)} tasks` : title}`.trim();
  const text = space > 28 ? fit(caption, space) : space > 8 ? mark : "";
  const opacity = isFailed || density > 0.9 ? "" : ` fill-opacity="${(0.5 + density / 2).toFixed(2)}"`;
  const edge =
    count > 1 && width < 30
      ? 'shape-rendering="crispEdges"'
      : `rx="2" stroke="${INK.paper}" stroke-width="0.8"`;
  const link =
    task === undefined ? "" : ` data-task="${task}"${task === look.selected ? ' aria-current="true"' : ""}`;
  return (
    `<rect class="tf-Span${isOutlined ? " tf-mod-critical" : ""}" x="${x}" y="${y + 2}" width="${width.toFixed(1)}" height="${ROW - 4}"` +
    ` ${edge}${link} fill="${entryOf(bar, look)[1]}"${opacity}><title>${escapeMarkup(tip)}</title></rect>` +
    (text &&
      `<text x="${(x + 3).toFixed(1)}" y="${y + 14}" font-size="11" fill="#fff" pointer-events="none">${text}</text>`)
  );
}

/** The inside of an SVG of the timeline's width, from `top` down. */
export function drawTimeline(
  timeline: Timeline,
  look: TimelineLook,
  top = 0,
): { markup: string; bottom: number } {
  const { path, lanes, left, cuts, width } = timeline;
  const first = top + (cuts.length > 0 ? 16 : 2);
  const entries = new Map<string, string>();
  let [y, bars] = [first, ""];
  for (const lane of path ? [path, ...lanes] : lanes) {
    bars += label(left - 8, y + 14, fit(lane.name, left - 13), "end");
    for (const row of lane.rows) {
      // Failures come last, so that nothing covers them.
      let failures = "";
      row.forEach((bar, at) => {
        entries.set(...entryOf(bar, look));
        const isOutlined = lane !== path && bar.isCritical === true && bar.count === 1;
        const drawn = barSvg(bar, y, (row[at + 1]?.x ?? Infinity) - bar.x, look, isOutlined);
        if (bar.status === "failed") failures += drawn;
        else bars += drawn;
      });
      bars += failures;
      y += ROW;
    }
    if (lane !== path) continue;
    bars += `<path class="tf-Grid" d="M0 ${y + PATH_GAP / 2}H${width - RIGHT_MARGIN}" stroke="#e0e0e0"/>`;
    y += PATH_GAP;
  }
  let markup = timeAxis(timeline.ticks, first, y) + cutsSvg(timeline, first, y) + bars;
  let x = left;
  y += 24;
  const rank = ([text]: [string, string]): number => look.apps.indexOf(text) >>> 0;
  for (const [text, colour] of [...entries].sort((a, b) => rank(a) - rank(b)).slice(0, MOST_IN_LEGEND)) {
    const length = Math.min(textWidth(text), 150) + 30;
    if (x > left && x + length > width) [x, y] = [left, y + 18];
    markup += `<rect x="${x.toFixed(1)}" y="${y}" width="11" height="11" rx="3" fill="${colour}"/>${label(x + 16, y + 10, fit(text, 150))}`;
    x += length;
  }
  return { markup, bottom: y + 16 };
}

/** A picture of attempts that stands alone. Idle times of `leastGapMs` or more may be cut out. */
export function timelineSvg(
  spans: Span[],
  leastGapMs: number,
  apps = [...new Set(spans.map(({ app }) => app))],
): string {
  const workers = [...new Set(spans.map(({ worker }) => worker))];
  const codes = new Map(workers.map((worker, code) => [worker, code]));
  const attempts: Attempts = {
    workers,
    each: (visit) =>
      spans.forEach((span, at) => visit(at, codes.get(span.worker)!, span.start, span.end, span.isFailed)),
    describe(at) {
      const { app, title, isFailed } = spans[at];
      return { app, title, status: isFailed ? "failed" : "ran" };
    },
  };
  const timeline = layOutTimeline(attempts, WIDTH, leastGapMs);
  if (timeline.attempts === 0) return frame(30, "No task has run on a worker yet", "");
  const idle = timeline.cuts.reduce((sum, { ms }) => sum + ms, 0);
  const title =
    `${plural(spans.length, "attempt")} on ${plural(workers.length, "worker")} in ${formatDuration(timeline.ms)}` +
    (idle > 0 ? `, with ${formatDuration(idle)} of idle time cut out` : "");
  const { markup, bottom } = drawTimeline(timeline, { colourBy: "app", apps }, TITLE_HEIGHT);
  return frame(bottom + 4, title, markup);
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
  const ticks = tickTimes(duration, PLOT).map((ms) => ({ x: LEFT + (PLOT * ms) / duration, ms }));
  return frame(bottom + 24, `${name}, at most ${spell(peak)}`, timeAxis(ticks, top, bottom) + area + scale);
}
