export function formatBytes(bytes: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  const scaled = bytes / 1000 ** power;
  return `${power === 0 || scaled >= 100 ? Math.round(scaled) : scaled.toFixed(1)} ${units[power]}`;
}

export function formatDuration(ms: number): string {
  if (ms < 1) return "<1 ms";
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  if (ms < 59_950) return `${(ms / 1000).toFixed(1)} s`;
  const seconds = Math.round(ms / 1000);
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
  return `${Math.floor(seconds / 3600)} h ${Math.floor(seconds / 60) % 60} min`;
}

export function formatCount(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(count: number, noun: string, many = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : many}`;
}

/** At most `length` characters, never ending in half of one. */
export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…` : text;
}

const ENTITIES: Record<string, string> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
  "'": "&#39;",
};

/* eslint-disable no-control-regex */
const COLOUR_CODES = /\x1b\[[\d;]*m/g;
const UNPRINTABLE = /[\0-\x08\x0b-\x1f\x7f\ufffe\uffff\p{Surrogate}]/gu;
/* eslint-enable no-control-regex */

/** Drops what XML cannot hold and terminals would obey: colour codes, control characters, lone surrogates. */
export function printable(text: string): string {
  return text.replace(COLOUR_CODES, "").replaceAll("\r\n", "\n").replace(UNPRINTABLE, "\ufffd");
}

/** Text for HTML, SVG and Graphviz's HTML labels, in content or in a quoted attribute. */
export function escapeMarkup(text: unknown): string {
  return printable(String(text)).replace(/[&<>"']/g, (char) => ENTITIES[char]);
}
