import { formatCount } from "../../src/views/format";
import type { ColumnSummary } from "../../src/views/model";
import { h, picture } from "../dom";

const [WIDTH, HEIGHT] = [84, 22];

function histogram(counts: number[]): SVGSVGElement {
  const [most, step] = [Math.max(...counts), WIDTH / counts.length];
  const bars = counts.map((count, at) => {
    const height = count && Math.max((HEIGHT * count) / most, 1);
    return `<rect x="${at * step}" y="${HEIGHT - height}" width="${step - 1}" height="${height}"/>`;
  });
  return picture(bars.join(""), WIDTH, HEIGHT);
}

function share(count: number, all: number): string {
  const percent = (100 * count) / all;
  return percent < 1 ? "<1%" : percent > 99 && count < all ? ">99%" : `${Math.round(percent)}%`;
}

/** What stands under a column's name. It is of all rows, whatever the filters. */
export function summaryParts(
  { missing, histogram: bins, top = [], distinct }: ColumnSummary,
  rowCount: number,
): (Node | false)[] {
  const line = (text: string, className = ""): HTMLElement =>
    Object.assign(h("div", className, text), { title: text });
  const isVaried = !bins && missing < rowCount && (distinct === undefined || distinct > top.length);
  return [
    ...(bins
      ? [
          histogram(bins.counts),
          line(bins.least === bins.most ? bins.least : `${bins.least} to ${bins.most}`),
        ]
      : []),
    ...top.map(({ text, count }) => line(`${share(count, rowCount)} ${text || '""'}`)),
    isVaried && line(distinct === undefined ? "over 10,000 distinct" : `${formatCount(distinct)} distinct`),
    missing > 0 && line(`${formatCount(missing)} missing`, "tf-Missing"),
  ];
}
