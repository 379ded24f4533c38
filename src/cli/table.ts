import { printable } from "../views/format";

/** Prints rows under a heading, in columns. */
export function printTable(head: string[], rows: (string | number)[][]): void {
  const all = [head, ...rows].map((row) => row.map((cell) => printable(String(cell)).replace(/\s/g, " ")));
  const widths = head.map((_, column) => all.reduce((most, row) => Math.max(most, row[column].length), 0));
  const lines = all.map((row) => row.map((cell, column) => cell.padEnd(widths[column])).join("  "));
  for (const line of lines) console.log(line.trimEnd());
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}
