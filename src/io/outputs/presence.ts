import { existsSync, mkdirSync } from "node:fs";
import path from "node:path";
import { MissingOutputs, StagingError } from "../../support/errors";
import { displayPath } from "../../support/paths";

const list = (paths: string[]): string =>
  paths.slice(0, 10).map(displayPath).join(", ") +
  (paths.length > 10 ? ` and ${paths.length - 10} more` : "");

export function requireInputs(appName: string, paths: string[]): void {
  const missing = paths.filter((file) => !existsSync(file));
  if (missing.length === 0) return;
  throw new StagingError(
    `app "${appName}" needs ${list(missing)}, which does not exist.\n` +
      "Check the path. If another task writes the file, pass that task's `outputs[i]` instead of file().",
  );
}

export function makeRoomFor(outputs: string[]): void {
  for (const file of outputs) mkdirSync(path.dirname(file), { recursive: true });
}

export function requireOutputs(appName: string, paths: string[]): void {
  const missing = paths.filter((file) => !existsSync(file));
  if (missing.length === 0) return;
  throw new MissingOutputs(
    `app "${appName}" ended without writing ${list(missing)}.\nWrite to the \`path\` of each output() argument.`,
    missing,
  );
}
