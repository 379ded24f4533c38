import { printable } from "../views/format";

/** Prints rows under a heading, in columns. */
export function printTable(head: string[], rows: string[][]): void {
  const all = [head, ...rows].map((row) => row.map((cell) => printable(cell).replace(/\s/g, " ")));
  const widths = head.map((_, column) => all.reduce((most, row) => Math.max(most, row[column].length), 0));
  for (const row of all)
    console.log(
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join("  ")
        .trimEnd(),
    );
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}
