import path from "node:path";
import { INITIAL_ENV } from "./env-vars";
import { PROJECT_DIR } from "./paths";

let notebookName = INITIAL_ENV.JPY_SESSION_NAME;

/** Jupyter names a kernel's notebook only at its start, and that may be renamed. */
export const renameNotebook = (name: string): void => void (notebookName = name);

/** A kernel starts in its notebook's folder. */
export const notebookFile = (): string | undefined =>
  notebookName ? path.join(PROJECT_DIR, path.basename(notebookName)) : undefined;
