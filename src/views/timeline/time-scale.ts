import type { Timeline } from "../model/time-queries";

/** A gap is cut if it is this long beside all the time in which something ran. */
const LEAST_GAP_SHARE = 0.1;
const [MOST_CUTS, CUT_WIDTH, MOST_CUT_SHARE] = [100, 12, 0.25];
const LEAST_MS = 4;
const TICK_SPACING = 80;

export interface Stretch {
  from: number;
  to: number;
}

export interface TimeScale extends Pick<Timeline, "ticks" | "cuts" | "ms"> {
  pixelsPerMs: number;
  xOf(time: number): number;
}

const lengthOf = ({ from, to }: Stretch): number => to - from;
const totalOf = (stretches: Stretch[]): number => stretches.reduce((sum, each) => sum + lengthOf(each), 0);

/** Round times, far enough apart for their labels. */
export function tickTimes(ms: number, pixels: number): number[] {
  const least = (ms * TICK_SPACING) / pixels;
  const unit = least > 1_800_000 ? 3_600_000 : least > 30_000 ? 60_000 : 1;
  const power = unit * 10 ** Math.max(Math.floor(Math.log10(least / unit)), 0);
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= least) ?? ms;
  return Array.from({ length: Math.floor(ms / step) + 1 }, (_, at) => at * step);
}

/** Maps times to the `pixels` from `left`. The long ones of `gaps` shrink to a few pixels each. */
export function timeScale(
  whole: Stretch,
  gaps: Stretch[],
  leastGapMs: number,
  left: number,
  pixels: number,
): TimeScale {
  const least = Math.max(leastGapMs, (lengthOf(whole) - totalOf(gaps)) * LEAST_GAP_SHARE);
  const cut = gaps
    .filter((gap) => lengthOf(gap) >= least)
    .sort((a, b) => lengthOf(b) - lengthOf(a))
    .slice(0, MOST_CUTS)
    .sort((a, b) => a.from - b.from);
  const width = Math.min(CUT_WIDTH, (pixels * MOST_CUT_SHARE) / cut.length);
  const ms = lengthOf(whole) - totalOf(cut);
  const drawnMs = Math.max(ms, LEAST_MS);
  const pixelsPerMs = (pixels - width * cut.length) / drawnMs;
  const starts = [whole.from, ...cut.map(({ to }) => to)];
  const counted = [0];
  cut.forEach(({ from }, at) => counted.push(counted[at] + from - starts[at]));
  const xAt = (piece: number, elapsed: number): number => left + piece * width + elapsed * pixelsPerMs;
  // Times mostly come in order, so the search starts from the piece of the last.
  let piece = 0;
  return {
    ms,
    pixelsPerMs,
    cuts: cut.map((gap, at) => ({ x: xAt(at, counted[at + 1]), width, ms: lengthOf(gap) })),
    ticks: tickTimes(drawnMs, drawnMs * pixelsPerMs).map((time) => {
      const after = counted.findLastIndex((each) => each < time);
      return { x: xAt(Math.max(after, 0), time), ms: time };
    }),
    xOf(time) {
      while (piece > 0 && time < starts[piece]) piece--;
      while (piece < cut.length && time >= starts[piece + 1]) piece++;
      return xAt(piece, counted[piece] + time - starts[piece]);
    },
  };
}
