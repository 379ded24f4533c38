// What all pictures are made of.
import { escapeMarkup } from "./format";
import { INK } from "./palette";
import { NAME_SIZE, NOTE_SIZE } from "./text-width";

export const FONT = "system-ui, -apple-system, Segoe UI, Helvetica, Arial, sans-serif";

/** Viewers shrink a picture to their column. One of this width is still legible in a column of 640 pixels. */
export const PLAIN_ROOM = { width: 700, height: 640 };

export const faintText = (x: number | string, y: number, markup: string, anchor?: string): string =>
  `<text class="tf-Faint" x="${x}" y="${y}" font-size="${NOTE_SIZE}" fill="${INK.faint}"${anchor ? ` text-anchor="${anchor}"` : ""}>${markup}</text>`;

export const nameText = (x: number, y: number, markup: string): string =>
  `<text class="tf-Name" x="${x}" y="${y}" font-size="${NAME_SIZE}" font-weight="600" fill="${INK.text}">${markup}</text>`;

/** A picture that needs no style sheet. */
export const pictureSvg = (width: number, height: number, title: string, content: string): string =>
  `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="${FONT}" role="img" aria-label="${escapeMarkup(title)}">` +
  `<rect width="100%" height="100%" fill="${INK.paper}"/>${content}</svg>`;
