// Tab and Shift+Tab.
import ts from "typescript";

export interface Completions {
  start: number;
  end: number;
  candidates: string[];
}

/** A cell as a service has it: its text begins at `offset` in a file. */
export interface Draft {
  service: ts.LanguageService;
  file: string;
  offset: number;
  text: string;
}

/** Those that begin as typed come first, then those that do in another case, then those that have it inside. */
function rankOf(name: string, typed: string): number {
  const at = name.toLowerCase().indexOf(typed.toLowerCase());
  return name.startsWith(typed) ? 0 : at < 0 ? -1 : at === 0 ? 1 : 2;
}

/** `names` are those of all cells. The file has only the ones that the cell mentions. */
export function complete(
  { service, file, offset, text }: Draft,
  position: number,
  names: string[],
): Completions {
  const found = service.getCompletionsAtPosition(file, offset + position, {});
  // In a string, the service knows how much is to be replaced.
  const span = found?.entries[0]?.replacementSpan ?? found?.optionalReplacementSpan;
  const start = span
    ? span.start - offset
    : position - /[\p{ID_Continue}$#]*$/u.exec(text.slice(Math.max(0, position - 200), position))![0].length;
  const end = span ? Math.max(position, start + span.length) : position;
  const typed = text.slice(start, position);
  const entries = [
    ...(found?.isGlobalCompletion ? names.map((name) => ({ name, sortText: "11" })) : []),
    // JavaScript is offered every word of its file.
    ...(found?.entries.filter(({ kind }) => kind !== ts.ScriptElementKind.warning) ?? []),
  ];
  const ranked = entries
    .map((entry) => ({ ...entry, rank: rankOf(entry.name, typed) }))
    .filter(({ name, rank }) => rank >= 0 && !/^\$(value|type)_/.test(name))
    .sort((a, b) => a.rank - b.rank || a.sortText.localeCompare(b.sortText) || a.name.localeCompare(b.name));
  return { start, end, candidates: [...new Set(ranked.map(({ name }) => name))] };
}

/** What is at the position or, between the parentheses of a call, the function that is called. */
export function describeAt({ service, file, offset }: Draft, position: number): ts.QuickInfo | undefined {
  const calledAt = (): ts.QuickInfo | undefined => {
    const help = service.getSignatureHelpItems(file, offset + position, undefined);
    if (!help) return undefined;
    const { prefixDisplayParts, parameters, suffixDisplayParts, documentation, tags } =
      help.items[help.selectedItemIndex];
    const text = parameters.map(({ displayParts }) => ts.displayPartsToString(displayParts)).join(", ");
    const displayParts = [...prefixDisplayParts, { kind: "text", text }, ...suffixDisplayParts];
    const kind = ts.ScriptElementKind.functionElement;
    return { kind, kindModifiers: "", textSpan: help.applicableSpan, displayParts, documentation, tags };
  };
  const info = service.getQuickInfoAtPosition(file, offset + position) ?? calledAt();
  // How a name came from another cell is nothing to the user.
  const text = ts
    .displayPartsToString(info?.displayParts)
    .replace(/^\(alias\) |\nimport [^\n]*$|\$(value|type)_/g, "");
  return info && { ...info, displayParts: [{ kind: "text", text }] };
}
