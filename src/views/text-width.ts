import { squeeze } from "./call-text";
import { escapeMarkup } from "./format";

export const [NAME_SIZE, NOTE_SIZE] = [12, 11];

/** In ems of DejaVu Sans, the widest font that is likely to be used: a picture cannot measure its own text. */
const WIDTHS: [RegExp, number][] = [
  [/[ijl'.,:;|/\\ IJ]/, 0.33],
  [/[ftr()[\]!-]/, 0.41],
  [/[csz"_]/, 0.53],
  [/[mMW%@…]/, 1],
  [/[w×+=<>#&~^]/, 0.84],
  [/[A-Z]/, 0.76],
  [/[ -~]/, 0.635],
];

const ASCII = Array.from({ length: 127 }, (_, code) => emsOf(String.fromCharCode(code)));

function emsOf(char: string): number {
  return WIDTHS.find(([chars]) => chars.test(char))?.[1] ?? (char.codePointAt(0)! >= 0x2190 ? 1.25 : 0.8);
}

/** Pixels, in the type of notes or in the bold type of names. */
export function textWidth(text: string, isName = false): number {
  let ems = 0;
  for (const char of text) ems += ASCII[char.charCodeAt(0)] ?? emsOf(char);
  return ems * (isName ? NAME_SIZE * 1.14 : NOTE_SIZE);
}

/** As much of a text as has room, on one line and as markup. */
export function fit(text: string, pixels: number, isName = false): string {
  const line = squeeze(text.slice(0, 400).replace(/\s+/g, " "), (each) => textWidth(each, isName) <= pixels);
  if (textWidth(line, isName) <= pixels) return escapeMarkup(line);
  let [kept, left] = ["", pixels - textWidth("…", isName)];
  for (const char of line) {
    if ((left -= textWidth(char, isName)) < 0) break;
    kept += char;
  }
  return kept && escapeMarkup(`${kept.replace(/[…, ]+$/, "")}…`);
}
