import path from "node:path";
import { INITIAL_ENVIRONMENT } from "./environment";
import { HOME_DIR } from "./places";

let notebookName = INITIAL_ENVIRONMENT.JPY_SESSION_NAME;

/** Jupyter names a kernel's notebook only at its start, and that may be renamed. */
export const renameNotebook = (name: string): void => void (notebookName = name);

/** A kernel starts in its notebook's folder. */
export const notebookFile = (): string | undefined =>
  notebookName ? path.join(HOME_DIR, path.basename(notebookName)) : undefined;
