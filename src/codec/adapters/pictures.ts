// What other packages draw, by MIME type.
import { types } from "node:util";
import { ownValue } from "../../support/text";
import { formatBytes } from "../../views/format";
import { asBuffer } from "../text";

/* eslint-disable @typescript-eslint/no-explicit-any -- no package's types are at hand */

type Picture = Record<string, unknown>;

const SIGNATURES: [RegExp, string][] = [
  [/^89504e470d0a1a0a/, "image/png"],
  [/^ffd8ff/, "image/jpeg"],
  [/^474946383[79]61/, "image/gif"],
  [/^52494646.{8}57454250/, "image/webp"],
];

function image(value: object): Picture | undefined {
  if (!types.isUint8Array(value) && !types.isArrayBuffer(value)) return undefined;
  const bytes = types.isArrayBuffer(value) ? Buffer.from(value) : asBuffer(value);
  const [, mime] = SIGNATURES.find(([signature]) => signature.test(bytes.toString("hex", 0, 12))) ?? [];
  return mime
    ? { [mime]: bytes.toString("base64"), "text/plain": `[${mime}, ${formatBytes(bytes.length)}]` }
    : undefined;
}

function canvas(value: any): Picture | undefined {
  if (typeof value.getContext !== "function" || typeof value.toDataURL !== "function") return undefined;
  const [, data] = /^data:image\/png;base64,(.+)/s.exec(value.toDataURL("image/png") ?? "") ?? [];
  return data ? { "image/png": data, "text/plain": `[canvas, ${value.width} × ${value.height}]` } : undefined;
}

/** A DOM in Node writes HTML, and a picture by itself must be XML. It is on white, since an image knows nothing of the theme. */
function standalone(svg: string): string {
  const [open] = /^<svg\b(?:[^>"]|"[^"]*")*/i.exec(svg)!;
  const spaces = [["xmlns", "2000/svg"], ...(svg.includes("xlink:") ? [["xmlns:xlink", "1999/xlink"]] : [])];
  const added = spaces.flatMap(([name, path]) =>
    open.includes(` ${name}=`) ? [] : ` ${name}="http://www.w3.org/${path}"`,
  );
  const styled = open.includes(' style="')
    ? open.replace(' style="', ' style="background:#fff;')
    : open.replace(/^<svg/i, '$& style="background:#fff"');
  return (styled.replace(/^<svg/i, `$&${added.join("")}`) + svg.slice(open.length))
    .replaceAll("&nbsp;", "&#160;")
    .replace(/="[^"]*"/g, (value) => value.replaceAll("<", "&lt;").replace(/&(?!#?\w+;)/g, "&amp;"));
}

function element(value: any): Picture | undefined {
  // A selection of d3.
  const node = Object.hasOwn(value, "_groups") && typeof value.node === "function" ? value.node() : value;
  if (node?.nodeType !== 1 || typeof node.outerHTML !== "string") return undefined;
  const [markup, tag] = [node.outerHTML as string, String(node.tagName).toLowerCase()];
  return {
    ...(tag === "svg" ? { "image/svg+xml": standalone(markup) } : { "text/html": markup }),
    "text/plain": `[<${tag}> element]`,
  };
}

/** JupyterLab draws these by itself. It knows version 5, which reads nearly all of 6. */
export const [VEGA_MIME, VEGA_LITE_MIME] = [
  "application/vnd.vega.v5+json",
  "application/vnd.vegalite.v5+json",
];

function vega(value: object): Picture | undefined {
  const field = (name: string): any => ownValue(value, name);
  const [, named] = /vega\.github\.io\/schema\/(vega(?:-lite)?)\//.exec(String(field("$schema"))) ?? [];
  const isChart =
    (field("mark") && field("encoding")) ||
    ["layer", "hconcat", "vconcat"].some((name) => field(name)?.[0]?.mark);
  const isLite = named ? named === "vega-lite" : isChart && field("data");
  if (!named && !isLite) return undefined;
  const title = field("title")?.text ?? field("title");
  return {
    [isLite ? VEGA_LITE_MIME : VEGA_MIME]: JSON.parse(
      JSON.stringify(value, (_, each) => (typeof each === "bigint" ? Number(each) : each)),
    ),
    "text/plain": `[${isLite ? "Vega-Lite" : "Vega"} chart${typeof title === "string" ? `: ${title}` : ""}]`,
  };
}

export const pictureOf = (value: object): Picture | undefined =>
  types.isProxy(value) ? undefined : (image(value) ?? canvas(value) ?? element(value) ?? vega(value));
