import { readFileSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import type { TraceMap } from "@jridgewell/trace-mapping";
import { type Position, type Script, toPath } from "../../capture";
import { remember } from "../../support/memo";

/** A position in what the user wrote. */
export interface SourcePosition extends Position {
  label: string;
  lines: string[];
}

type Mapper = (position: Position) => SourcePosition | undefined;

const linesOf = (text: string): string[] => text.split(/\r\n?|[\n\u2028\u2029]/);
const tracing = (): typeof import("@jridgewell/trace-mapping") => require("@jridgewell/trace-mapping");

function trace(map: TraceMap, { line, column }: Position): (Position & { source: string }) | undefined {
  const { originalPositionFor, LEAST_UPPER_BOUND } = tracing();
  let found = originalPositionFor(map, { line: line + 1, column });
  if (found.source === null)
    found = originalPositionFor(map, { line: line + 1, column, bias: LEAST_UPPER_BOUND });
  return found.source === null
    ? undefined
    : { source: found.source, line: found.line - 1, column: found.column };
}

function bySourceMap(script: Script, url: string): Mapper {
  const base = pathToFileURL(script.name);
  const isInline = url.startsWith("data:");
  const location = isInline ? base : new URL(url, base);
  const json = isInline
    ? Buffer.from(url.slice(url.indexOf(",") + 1), "base64").toString()
    : readFileSync(location, "utf8");
  const map = new (tracing().TraceMap)(json, location.href);
  const sources = new Map<string, string[]>();
  return (position) => {
    const found = trace(map, { line: position.line - script.startLine, column: position.column });
    if (!found) return undefined;
    const read = (): string[] =>
      linesOf(tracing().sourceContentFor(map, found.source) ?? readFileSync(toPath(found.source), "utf8"));
    return { ...found, label: toPath(found.source), lines: remember(sources, found.source, read) };
  };
}

function byOwnMap({ label, typed }: Script, sourceMaps: string[]): Mapper {
  const [maps, lines] = [sourceMaps.map((json) => new (tracing().TraceMap)(json)), linesOf(typed!)];
  return (position) => {
    const found = maps.reduce<Position | undefined>((at, map) => at && trace(map, at), position);
    return found && { ...found, label, lines };
  };
}

const mappers = new WeakMap<Script, Mapper | undefined>();
const ownLines = new WeakMap<Script, string[]>();

function mapperOf(script: Script): Mapper | undefined {
  return remember(mappers, script, () => {
    if (script.sourceMaps) return byOwnMap(script, script.sourceMaps);
    return script.sourceMapUrl && path.isAbsolute(script.name)
      ? bySourceMap(script, script.sourceMapUrl)
      : undefined;
  });
}

/** Where a position of the running text is in what the user wrote or, failing that, in the running text. */
export function sourceOfScript(script: Script, position: Position): SourcePosition {
  try {
    const mapped = mapperOf(script)?.(position);
    if (mapped) return mapped;
  } catch {
    mappers.set(script, undefined);
  }
  const label = script.typed === undefined ? script.label : `${script.label} (compiled)`;
  const lines = remember(ownLines, script, () => linesOf(script.text));
  return { line: position.line - script.startLine, column: position.column, label, lines };
}
