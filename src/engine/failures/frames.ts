import { readFileSync } from "node:fs";
import {
  type CallPosition,
  CELL_END,
  NAMELESS,
  namelessScripts,
  offsetAt,
  type Position,
  type Script,
  scriptNamed,
  toPath,
} from "../../capture";
import { displayPath, isLibraryFile, packageNameOf } from "../../support/paths";
import { redact } from "../../support/secrets";
import { statOf } from "../../support/stat";
import type { FoldedFrames, Frame, SourceFrame } from "../../views/model";
import { enterApp } from "../../workers";
import { sourceOfScript } from "./sources";

const [LINES_BEFORE, LINES_AFTER, WIDEST_LINE] = [2, 1, 160];

interface RawFrame extends Position {
  functionName: string;
  file: string;
}

function parseStack(stack: string): RawFrame[] {
  const frames: RawFrame[] = [];
  for (const row of stack.split("\n")) {
    const match = /^ {4}at (?:async )?(?:(.*?) \((.+):(\d+):(\d+)\)|(.+):(\d+):(\d+))$/.exec(row);
    if (!match) continue;
    const [name = "", ...place] = match.slice(1);
    const [file, line, column] = place.filter((part) => part !== undefined);
    if (name === enterApp.name && isLibraryFile(file)) break;
    // A direct call has no such frame among Node's.
    if (isLibraryFile(file) && file.endsWith("watch-files.js")) continue;
    const functionName = name
      .replace(/ \[as .*\]$/, "")
      .replace(/^(Proxy|Object|Function|Timeout|Immediate|exports|Module)\./, "");
    frames.push({
      functionName: /^(<anonymous>|_on\w+)$/.test(functionName) ? "" : functionName,
      file: toPath(file),
      line: Number(line) - 1,
      column: Number(column) - 1,
    });
  }
  return frames;
}

/** Cells that ran before the library was loaded share one name; a frame is in the newest where it points at a token. */
function namelessScriptAt(position: Position): Script | undefined {
  return namelessScripts().findLast((script) => {
    const offset = offsetAt(script, position);
    const upTo = script.text.slice(offset - position.column, offset + 1);
    return !upTo.includes("\n") && offset < script.text.length && /\S$/.test(upTo) && !/\w\w$/.test(upTo);
  });
}

function scriptOf(frame: RawFrame): Script | undefined {
  const { file } = frame;
  if (file === NAMELESS) return namelessScriptAt(frame);
  if (!file.endsWith(".py")) return scriptNamed(file);
  // Only a worker's machine may have it.
  if (!statOf(file)?.isFile()) return undefined;
  const text = readFileSync(file, "utf8");
  return { name: file, label: file, text, isModule: false, startLine: 0, startColumn: 0 };
}

export function frameAt({ script, functionName, ...position }: CallPosition): SourceFrame {
  const { label, lines, line, column } = sourceOfScript(script, position);
  const first = Math.max(0, line - LINES_BEFORE);
  const cut = Math.max(0, column - WIDEST_LINE + 40);
  const excerpt = lines.slice(first, line + LINES_AFTER + 1).map((text) => {
    const safe = redact(text);
    return (
      (cut > 0 ? "…" : "") +
      safe.slice(cut && cut + 1, cut + WIDEST_LINE) +
      (safe.length > cut + WIDEST_LINE ? "…" : "")
    );
  });
  return {
    functionName,
    source: displayPath(label),
    cellId: script.cellId,
    line: line + 1,
    column: column + 1,
    excerpt: { firstLine: first + 1, lines: excerpt, column: column - cut + 1 },
  };
}

function ownerOf(file: string): string | undefined {
  if (file.startsWith("node:")) return "Node";
  if (isLibraryFile(file)) return "tslab-flow";
  const ofPython = /(?:(?:site|dist)-packages[\\/]([^\\/.]+)|[\\/]lib[\\/](?=python3)).*\.py$/.exec(file);
  if (ofPython) return ofPython[1] ?? "Python";
  return packageNameOf(file);
}

/** The frames of a stack, innermost first: the user's with their source, and runs of others folded. */
export function framesOf(stack: string): Frame[] {
  const frames: Frame[] = [];
  let previous: RawFrame | undefined;
  for (const raw of parseStack(stack)) {
    const last = frames.at(-1);
    const owner = ownerOf(raw.file);
    const script = owner ? undefined : scriptOf(raw);
    if (script?.text.endsWith(CELL_END) && offsetAt(script, raw) > script.text.length - CELL_END.length)
      break;
    if (owner) {
      const fold: FoldedFrames = last && "folded" in last ? last : { folded: [], owners: [] };
      if (fold !== last) frames.push(fold);
      fold.folded.push(
        `${raw.functionName} ${raw.file.replace(/.*node_modules[\\/]/, "")}:${raw.line + 1}`.trim(),
      );
      if (!fold.owners.includes(owner)) fold.owners.push(owner);
    } else if (last && !("folded" in last) && JSON.stringify(raw) === JSON.stringify(previous)) {
      last.repeats = (last.repeats ?? 0) + 1;
    } else if (script) {
      frames.push(frameAt({ ...raw, script }));
    } else {
      const { functionName, file, line, column } = raw;
      frames.push({ functionName, source: displayPath(file), line: line + 1, column: column + 1 });
    }
    previous = raw;
  }
  // What called the user's outermost frame, and our own frames with nothing of theirs, say nothing.
  const last = frames.at(-1);
  if (
    last &&
    "folded" in last &&
    (frames.length > 1 || last.owners.every((owner) => /^(Node|tslab-flow)$/.test(owner)))
  )
    frames.pop();
  return frames;
}
