import { isHere } from "./blobs/bytes";
import { isHeavy } from "./bulk/weight";
import { encode } from "./encode/encode";
import type { Packed } from "./graph";
import { bytesIn, type Field, hasTag, isNode, listOf } from "./nodes";
import { isJsonPrimitive, pack, unpackRoot } from "./pack";
import { resultOptions } from "./result";
import { textOf } from "./text";

/** The array of some packed values, which are never made into values on the way. */
export function packList(items: Packed[], appName = "map"): Packed {
  const areSmall = items.every((item) => isJsonPrimitive(item) && item.text.length < 50);
  // JSON reads them all in one go far more quickly.
  const fields = areSmall
    ? (JSON.parse(`[${items.map(({ text }) => text.slice(1, -1))}]`) as Field[])
    : items.map(unpackRoot);
  // Primitives get the form, and so the digest, that they would have in any other array.
  if (
    !isNode(fields[0]) &&
    isHeavy(fields.length, fields[0]) &&
    fields.every((field) => !isNode(field) || (field.tag === "text" && isHere(bytesIn(field.content))))
  ) {
    const values = fields.map((field) => (hasTag(field, "text") ? textOf(field) : field));
    return pack(encode(values, "result", resultOptions(appName, { functions: "keep" })).root);
  }
  return pack(listOf(fields));
}
