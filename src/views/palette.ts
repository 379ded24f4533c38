import type { Mark } from "./model/run-view";

const REUSE = "M2.2 4.5a4.2 4.2 0 1 1-.2 2.7M1.6 1.3v3.4h3.4";
const SKIP = "M1.5 2l4 4-4 4M6.5 2l4 4-4 4";
const QUESTION = "M3.3 3.6a2.7 2.7 0 1 1 4 2.3c-.8.5-1.3.9-1.3 1.8M6 10.9v.1";

/**
 * The colours are for pictures that stand alone: in JupyterLab the style sheet puts theme colours in their place.
 * The path, in a 12 by 12 square, is there so that colour is never the only sign.
 */
export const MARK_STYLES: Record<Mark, { ink: string; tint: string; path: string }> = {
  ran: { ink: "#2e7d32", tint: "#e8f5e9", path: "M1.5 6.5l3 3 6-7" },
  cache: { ink: "#6a4fb3", tint: "#f0ebfb", path: REUSE },
  attached: { ink: "#00796b", tint: "#e0f2f1", path: "M2 4h8M2 8h8" },
  failed: { ink: "#c62828", tint: "#ffebee", path: "M2 2l8 8M10 2l-8 8" },
  skipped: { ink: "#a15c00", tint: "#fff6e5", path: SKIP },
  cancelled: { ink: "#616161", tint: "#eeeeee", path: "M2.5 2.5h7v7h-7z" },
  running: { ink: "#1565c0", tint: "#e3f2fd", path: "M3 1.8v8.4l7.2-4.2z" },
  queued: { ink: "#607d8b", tint: "#f4f7f8", path: "M1.5 6h.5M5.8 6h.5M10 6h.5" },
  waiting: { ink: "#8a8a8a", tint: "#ffffff", path: "M6 1a5 5 0 1 0 .01 0M6 3.5v2.8l1.8 1" },
  deferred: { ink: "#8a8a8a", tint: "#ffffff", path: "M6 2a4 4 0 1 0 .01 0" },
  willReuse: { ink: "#6a4fb3", tint: "#ffffff", path: REUSE },
  willRun: { ink: "#1565c0", tint: "#f1f7fe", path: "M1 6h9.5M6.5 2l4 4-4 4" },
  mayRun: { ink: "#a15c00", tint: "#ffffff", path: QUESTION },
  willSkip: { ink: "#616161", tint: "#ffffff", path: SKIP },
};

/** Green and purple come last, since a graph has them for "ran" and "reused". */
const APP_COLOURS = [
  ...["#3f72b5", "#d9730d", "#1d9a9a", "#d1557f", "#8a6a52"],
  ...["#b8860b", "#6b78d1", "#6f8f1f", "#a05aa5", "#3f9142"],
];

export function appColour(position: number): string {
  return APP_COLOURS[Math.max(position, 0) % APP_COLOURS.length];
}

export const INK = { text: "#212121", faint: "#616161", line: "#9e9e9e", paper: "#ffffff", shade: "#f5f5f5" };
