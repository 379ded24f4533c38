import type { Column } from "../codec";
import type { ColumnSummary } from "../views/model";
import { exactText, isMissing, keyOf, shownText } from "./cells";

const [BINS, MOST_TOP, MOST_DISTINCT, LONGEST] = [16, 3, 10_000, 40];

function histogramOf(name: string, values: ArrayLike<unknown>): ColumnSummary["histogram"] {
  const numbers = new Float64Array(values.length);
  let [low, high, isWhole] = [-1, -1, true];
  for (let row = 0; row < numbers.length; row++) {
    const key = keyOf(values[row]);
    if (typeof key === "string") return undefined;
    const number = (numbers[row] = Number(key));
    if (!Number.isFinite(number)) continue;
    if (low < 0 || number < numbers[low]) low = row;
    if (high < 0 || number > numbers[high]) high = row;
    isWhole &&= Number.isInteger(number);
  }
  if (low < 0) return undefined;
  // Whole numbers that fell unevenly into the bins would show a pattern that is not there.
  const span = numbers[high] - numbers[low];
  const width = isWhole ? Math.ceil((span + 1) / BINS) : span / BINS || 1;
  const counts = new Array<number>(Math.min(Math.floor(span / width) + 1, BINS) || 1).fill(0);
  for (const number of numbers)
    if (Number.isFinite(number))
      counts[Math.min(Math.floor((number - numbers[low]) / width) || 0, counts.length - 1)]++;
  return {
    counts,
    least: shownText(name, values[low], LONGEST)!,
    most: shownText(name, values[high], LONGEST)!,
  };
}

function countsOf(name: string, values: ArrayLike<unknown>): Pick<ColumnSummary, "top" | "distinct"> {
  const counts = new Map<string, number>();
  for (let row = 0; row < values.length; row++) {
    if (isMissing(values[row])) continue;
    const text = exactText(values[row]);
    if (counts.set(text, (counts.get(text) ?? 0) + 1).size > MOST_DISTINCT) return {};
  }
  const top = [...counts]
    .filter(([, count]) => count > 1)
    .sort((a, b) => b[1] - a[1])
    .slice(0, MOST_TOP);
  return {
    distinct: counts.size,
    top: top.map(([text, count]) => ({ text: shownText(name, text, LONGEST)!, count })),
  };
}

export function summarise({ name, all }: Column): ColumnSummary {
  const values = all();
  let missing = 0;
  for (let row = 0; row < values.length; row++) if (isMissing(values[row])) missing++;
  const histogram = histogramOf(name, values);
  return { missing, ...(histogram ? { histogram } : countsOf(name, values)) };
}
