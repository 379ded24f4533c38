import { isUtf8 } from "node:buffer";

export interface Decoded {
  text: string;
  /** The file does not say which encoding it has, and Windows-1252 was assumed. */
  isGuess: boolean;
}

/** By a byte-order mark, or by where the zeros of the first character are, since JSON starts with ASCII. */
const WIDE = [
  { start: /^(fffe|..00)0000/, decode: (bytes: Buffer) => utf32(bytes, "readUInt32LE") },
  { start: /^0000(feff|00..)/, decode: (bytes: Buffer) => utf32(bytes, "readUInt32BE") },
  { start: /^(fffe|..00)/, decode: (bytes: Buffer) => strictly("utf-16le", bytes) },
  { start: /^(feff|00..)/, decode: (bytes: Buffer) => strictly("utf-16be", bytes) },
];

const strictly = (encoding: string, bytes: Buffer): string =>
  new TextDecoder(encoding, { fatal: true }).decode(bytes);

function utf32(bytes: Buffer, read: "readUInt32LE" | "readUInt32BE"): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 4) text += String.fromCodePoint(bytes[read](at));
  return text;
}

function windows1252(bytes: Buffer): string {
  const asUtf8 = bytes.toString();
  const others = asUtf8.match(/[^\0-\x7f]/gu)!;
  // Reading damaged UTF-8 in another encoding would garble all of it that is sound.
  if (others.filter((each) => each === "\uFFFD").length * 2 <= others.length) {
    const line = asUtf8.slice(0, asUtf8.indexOf("\uFFFD")).split(/\r\n?|\n/).length;
    throw new Error(`line ${line} has bytes that are not UTF-8, unlike the rest. Type that text again.`);
  }
  // Without `stream`, some versions of Node read it as Latin-1, and lose the euro sign and curly quotes.
  return new TextDecoder("windows-1252").decode(bytes, { stream: true });
}

/** Notebooks are UTF-8, but editors and shells on Windows save them in other ways. */
export function decodeNotebook(bytes: Buffer): Decoded {
  const first = bytes.subarray(0, 4).toString("hex");
  const wide = WIDE.find(({ start }) => start.test(first));
  const isGuess = !wide && !isUtf8(bytes);
  const text = wide ? wide.decode(bytes) : isGuess ? windows1252(bytes) : bytes.toString();
  return { text: text.replace(/^\uFEFF+/, ""), isGuess };
}
