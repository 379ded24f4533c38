import { formatCount, plural } from "../format";

/** What can be expected of a task that has not started, in the order that they are listed in. */
export const PREDICTION_WORDS = {
  willReuse: "will be reused",
  willRun: "will run",
  mayRun: "may run",
  willSkip: "will be skipped",
};

export type Prediction = keyof typeof PREDICTION_WORDS;

export const PREDICTIONS = Object.keys(PREDICTION_WORDS) as Prediction[];

export interface TaskForecast {
  prediction: Prediction;
  detail: string;
  /** How long it should run; for a result that will be reused, how long that took to compute. */
  ms?: number;
}

export interface RunForecast {
  /** How long all should take if none of those that may run does, and if they all do. Nothing, if no time is known. */
  ms?: [least: number, most: number];
  /** The apps that `ms` leaves out, since they have never been timed. */
  untimed: string[];
  /** Why tasks will or may run, most common first. */
  reasons: [prediction: Prediction, detail: string, count: number][];
}

const MOST_NAMED = 5;
const BRIEF = "under 1 s";

/** No more digits than a forecast can stand for. Under a second, starting the workers may be most of it. */
export function roughDuration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  if (ms < 950) return BRIEF;
  if (seconds < 100) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 100 ? `${minutes} min` : `${Number((minutes / 60).toFixed(minutes < 600 ? 1 : 0))} h`;
}

/** `about 4 s`. Empty if nothing is to run. */
export function describeTime({ ms, untimed }: RunForecast): string {
  if (!ms) return untimed.length > 0 ? "time unknown" : "";
  const [least, most] = ms.map(roughDuration);
  const rest = untimed.length > 0 ? ` plus ${plural(untimed.length, "untimed app")}` : "";
  if (most === BRIEF) return most + rest;
  if (least === BRIEF) return `up to about ${most}${rest}`;
  return `about ${least === most ? most : `${least} to ${most}`}${rest}`;
}

export function forecastLines({ reasons, untimed }: RunForecast): string[] {
  const more = untimed.length - MOST_NAMED;
  const names = untimed.slice(0, MOST_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
  return [
    ...reasons.map(
      ([prediction, detail, count]) => `${formatCount(count)} ${PREDICTION_WORDS[prediction]}: ${detail}`,
    ),
    ...(untimed.length > 0 ? [`Never timed: ${names}`] : []),
  ];
}
