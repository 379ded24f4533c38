import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ConfigError } from "../../support/errors";
import type { Later } from "../../support/later";
import { formatDuration, printable, shorten } from "../../views/format";
import {
  BEGIN,
  ECHO,
  ERROR_MIME,
  FINISH,
  isMended,
  RUN_MIME,
  type RunView,
  summaryOf,
  sumOf,
  totalCounts,
  type Traceback,
  UNDER_WAY,
} from "../../views/model";
import { kernelCommand } from "../setup/install";
import { KernelClient } from "./kernel-client";
import {
  fileWriter,
  hasCellTag,
  kernelOf,
  MAY_FAIL,
  type Notebook,
  type NotebookCell,
  notebookWriter,
  readNotebook,
  sourceOfCell,
} from "./notebook-file";
import { isNote, type Output, OutputCollector } from "./outputs";
import { applyParameters } from "./parameters";

export interface RunOptions {
  out?: string;
  /** Whether a page has the code. */
  input?: boolean;
  allowErrors?: boolean;
  /** Each is `NAME=VALUE`. */
  param?: string[];
}

const PROGRESS_MS = 2000;
/** tslab aborts what arrives within 200 ms of an error. */
const SETTLE_MS = 300;

/** An error that did not end its cell: of a task that nothing awaited, or one that nothing caught. */
function isStandingError({ data }: Output): boolean {
  const traceback = data?.[ERROR_MIME] as Traceback | undefined;
  return traceback !== undefined && !isMended(traceback) && traceback.standing !== 0;
}

const viewsIn = (outputs: Output[]): RunView[] =>
  outputs.flatMap(({ data }) => (data?.[RUN_MIME] as RunView | undefined) ?? []);
const isUnderWay = (view: RunView): boolean =>
  view.id !== "" && sumOf(totalCounts(view.groups), UNDER_WAY) > 0;
const mayFail = (cell: NotebookCell): boolean => hasCellTag(cell, MAY_FAIL);

const namesPage = (out = ""): boolean => /\.html?$/i.test(out);

const pages = () => require("./page") as typeof import("./page");

function writerFor(
  file: string,
  { out, input = true }: RunOptions,
): ((notebook: Notebook) => Later) | undefined {
  const isPage = namesPage(out);
  if (!input && !isPage) throw new ConfigError("--no-input is for a page. Add --out report.html.");
  if (out === undefined) return undefined;
  // A device or a pipe has no extension.
  if (!isPage && !/^(\.ipynb)?$/i.test(path.extname(out)))
    throw new ConfigError(
      `--out ${out}: a ${path.extname(out)} file cannot be written. End its name in .ipynb for a notebook, or .html for a page.`,
    );
  if (!isPage) return notebookWriter(out);
  const write = fileWriter(out);
  return async (notebook) => write(await pages().pageOf(notebook, file, input));
}

function withProgress<T>(until: Promise<T>, views: () => RunView[]): Promise<T> {
  const timer = setInterval(() => {
    for (const view of views().filter(isUnderWay)) console.error(`    ${summaryOf(view)}`);
  }, PROGRESS_MS);
  return until.finally(() => clearInterval(timer));
}

/**
 * Runs a notebook's cells in order, then waits for what they have started. Returns the exit code: 1 after an error that
 * nothing caught, else `process.exitCode`, and 128 plus its number after a signal.
 */
export async function runNotebook(file: string, options: RunOptions): Promise<number> {
  const { allowErrors } = options;
  const folder = path.dirname(path.resolve(file));
  // All that can be refused comes before a kernel starts.
  const notebook = readNotebook(file);
  const kernelName = kernelOf(notebook, file);
  const cells = applyParameters(notebook, options.param ?? [], folder, kernelName);
  const write = writerFor(file, options);
  // Also in cells that will not run, where they would pass for results of this run.
  for (const cell of notebook.cells)
    if (cell.cell_type === "code") Object.assign(cell, { outputs: [], execution_count: null });

  // As Jupyter does, so that the runs are known for this notebook's.
  const env = { ...process.env, JPY_SESSION_NAME: path.resolve(file) };
  const kernel = await KernelClient.start(kernelCommand(kernelName), folder, env);
  const collector = new OutputCollector();
  kernel.messages.subscribe((message) => {
    collector.take(message);
    const { type, content } = message;
    const data = content.data as Record<string, string> | undefined;
    if (type === "display_data" && data?.[ERROR_MIME]) console.error(data["text/plain"]);
  });
  let latest: string | undefined;
  const isEcho = { stdout: false, stderr: false };
  kernel.written.subscribe((name, chunk) =>
    chunk.split(ECHO).forEach((text, at) => {
      if (at > 0) isEcho[name] = !isEcho[name];
      process[name].write(text);
      if (text && latest && !isEcho[name])
        collector.take({ type: "stream", parent: latest, content: { name, text } });
    }),
  );
  let stoppedBy: NodeJS.Signals | undefined;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.once(signal, () => {
      stoppedBy ??= signal;
      // A cell that never yields would keep the kernel from hearing the request.
      kernel.interrupt();
      void kernel.shutdown();
    });
  }

  const failed = new Set<NotebookCell>();
  let exitCode = 0;
  try {
    await kernel.request(BEGIN.request, {}).done;
    for (const [position, cell] of cells.entries()) {
      if (stoppedBy) break;
      const code = sourceOfCell(cell);
      const startedAt = performance.now();
      console.error(
        `[${position + 1}/${cells.length}] ${shorten(printable(code.trim().split("\n")[0]), 70)}`,
      );
      const { id, done } = kernel.execute(code, cell.id);
      const outputs = (cell.outputs = collector.of((latest = id)));
      const reply = await withProgress(done, () => viewsIn(outputs));
      cell.execution_count = (reply.execution_count as number | undefined) ?? null;
      for (const { data } of outputs)
        if (isNote(String(data?.["text/html"]))) console.error(`    ${data!["text/plain"]}`);
      for (const view of viewsIn(outputs))
        console.error(`    ${summaryOf(view)} (${formatDuration(performance.now() - startedAt)})`);
      if (reply.status === "ok") continue;
      if (!mayFail(cell)) failed.add(cell);
      if (!mayFail(cell) && !allowErrors) break;
      await sleep(SETTLE_MS);
    }
    const allOutputs = (): Output[] => cells.flatMap(({ outputs }) => outputs!);
    if (!stoppedBy && (failed.size === 0 || allowErrors)) {
      const reply = await withProgress(kernel.request(FINISH.request, {}).done, () => viewsIn(allOutputs()));
      exitCode = Number(reply.exitCode);
    }
    if (!stoppedBy && namesPage(options.out)) await pages().fillTables(allOutputs(), kernel);
  } catch (error) {
    if (!stoppedBy) throw error;
  } finally {
    await kernel.shutdown();
    await write?.(notebook);
  }
  if (stoppedBy) {
    console.error(`Stopped by ${stoppedBy}: ${file}`);
    return 128 + os.constants.signals[stoppedBy];
  }
  for (const cell of cells) if (!mayFail(cell) && cell.outputs!.some(isStandingError)) failed.add(cell);
  const numbers = cells.flatMap((cell, position) => (failed.has(cell) ? position + 1 : []));
  const cause =
    failed.size > 0 ? `cell ${numbers.join(", ")} of` : exitCode !== 0 && `exit code ${exitCode} was set by`;
  console.error(cause ? `Failed: ${cause} ${file}` : `Done: ${file}`);
  return failed.size > 0 ? 1 : exitCode;
}
