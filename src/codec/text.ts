import { bytesOf, nodeOfBytes } from "./bytes";
import { makeNode, type Node } from "./nodes";

/** A string of this length is bytes under a "text" node. Part of the store's format. */
export const SHORTEST_TEXT = 1 << 16;

export const isLongText = (value: unknown): value is string =>
  typeof value === "string" && value.length >= SHORTEST_TEXT;

export const ENCODINGS = ["latin1", "utf8", "utf16le"] as const;
export type TextEncoding = (typeof ENCODINGS)[number];

/** Latin-1 is only for ASCII, so that a search for UTF-8 finds any text. UTF-8 would lose a lone surrogate. */
export function encodingFor(text: string): TextEncoding {
  if (Buffer.byteLength(text) === text.length) return "latin1";
  return /\p{Surrogate}/u.test(text) ? "utf16le" : "utf8";
}

export const asBuffer = (bytes: Uint8Array): Buffer =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

export function textNode(text: string): Node {
  const encoding = encodingFor(text);
  return makeNode("text", { content: nodeOfBytes([Buffer.from(text, encoding)]), encoding });
}

/** Node refuses more bytes than a string may have characters, though they may make far fewer. */
const MOST_AT_ONCE = 1 << 28;

export function decodeText(bytes: Uint8Array, encoding: TextEncoding): string {
  const buffer = asBuffer(bytes);
  let text = "";
  for (let from = 0, to; from < buffer.length; from = to) {
    to = Math.min(buffer.length, from + MOST_AT_ONCE);
    while (encoding === "utf8" && (buffer[to] & 0xc0) === 0x80) to++;
    text += buffer.toString(encoding, from, to);
  }
  return text;
}

export const textOf = ({ content, encoding }: Node<"text">): string =>
  decodeText(bytesOf(content), encoding as TextEncoding);
