// Files, transfers and shell commands.
export { DataFile, type FileRole } from "./files/data-file";
export { contentOfFile } from "./files/databases";
export { fingerprint, type Fingerprint, type HashMemory } from "./files/fingerprint";
export { locate, stagedPath, withPassword } from "./files/locate";
export { isScript, looksLikePath, type Named, namedBy, piecesOf, wordsOfCommand } from "./files/named";
export {
  type Aspect,
  foldersUnder,
  hashNow,
  linkAt,
  MISSING,
  namesMatching,
  observe,
  type Reading,
} from "./files/observe";
export { digestOfFiles, filesOfPackage, stampOfPackage } from "./files/package-files";
export { dependenciesOf, sourcesBeside, sourcesUnder, textOfFile, variablesNamedIn } from "./files/programs";
export {
  ARGUMENTS,
  ASSIGNED,
  COMMANDS_LOCALE,
  digestOfVariable,
  type EnvAndArgs,
  hasDigest,
  MACHINES_ZONE,
  nameOfVariable,
  NAMES,
  OF_THE_START,
  presentEnvAndArgs,
  PROGRAM,
  useVariableKeys,
  valueOfVariable,
} from "./files/variables";
export { OutputGuard } from "./outputs/output-guard";
export { makeRoomFor, requireInputs, requireOutputs } from "./outputs/presence";
export { isStager, type Stager } from "./remote/stager";
export { stagerFor } from "./remote/staging";
export { type RemoteFile, stageIn, stageOut, type Watcher } from "./remote/transfer";
export { type Redirect, runShell, type ShellResult, type ShellSettings } from "./shell/run";
export { Command, quote } from "./shell/sh";
export { isStdin, type Stdin, STDIN_KINDS } from "./shell/stdin";
