import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { NOTE_CLASS } from "../model/cache-mark";
import { formatDuration, printable, shorten } from "../model/format";
import { RUN_MIME, type RunView, sumOf, summaryOf, totalCounts, UNDER_WAY } from "../model/run-view";
import { ERROR_MIME, isMended, type Traceback } from "../model/traceback";
import { ConfigError } from "../support/errors";
import { kernelCommand } from "./install";
import { KernelClient } from "./kernel-client";
import { type Notebook, type NotebookCell, readNotebook, writeNotebook } from "./notebook-file";
import { type Output, OutputCollector } from "./outputs";

export interface RunOptions {
  out?: string;
  allowErrors?: boolean;
}

/** The tag by which Jupyter marks a cell whose failure is part of the story. */
const MAY_FAIL = "raises-exception";
const PROGRESS_MS = 2000;
const isFailureOfTask = (traceback?: Traceback): boolean =>
  traceback?.task !== undefined && !isMended(traceback);

/** tslab aborts what arrives within 200 ms of an error, and a late failure is shown after 100 ms. */
const SETTLE_MS = 300;

const viewsIn = (outputs: Output[]): RunView[] =>
  outputs.flatMap(({ data }) => (data?.[RUN_MIME] as RunView | undefined) ?? []);
const isUnderWay = (view: RunView): boolean =>
  view.id !== "" && sumOf(totalCounts(view.groups), UNDER_WAY) > 0;
const mayFail = (cell: NotebookCell): boolean => cell.metadata?.tags?.includes(MAY_FAIL) === true;

function kernelOf({ metadata }: Notebook, file: string): "tslab" | "jslab" {
  const {
    name,
    language = name === "jslab" ? "javascript" : name === "tslab" || !name ? "typescript" : name,
  } = metadata?.kernelspec ?? {};
  if (language === "typescript" || language === "javascript")
    return language === "typescript" ? "tslab" : "jslab";
  throw new ConfigError(
    `${file} is a notebook for ${language}. This command runs TypeScript and JavaScript notebooks.`,
  );
}

async function withProgress(until: Promise<unknown>, views: () => RunView[]): Promise<void> {
  const timer = setInterval(
    () =>
      views()
        .filter(isUnderWay)
        .forEach((view) => console.error(`    ${summaryOf(view)}`)),
    PROGRESS_MS,
  );
  await until.finally(() => clearInterval(timer));
}

/**
 * Runs a notebook's cells in order, then waits for their tasks. Returns the exit code: 1 if a cell, or a
 * task that nothing awaited, failed, and 128 plus its number after a signal.
 */
export async function runNotebook(file: string, { out, allowErrors }: RunOptions): Promise<number> {
  const notebook = readNotebook(file);
  const cells = notebook.cells.filter(({ cell_type }) => cell_type === "code");
  const kernel = await KernelClient.start(
    kernelCommand(kernelOf(notebook, file)),
    path.dirname(path.resolve(file)),
    // As Jupyter does, so that the runs are known for this notebook's.
    { ...process.env, JPY_SESSION_NAME: path.resolve(file) },
  );
  const collector = new OutputCollector();
  kernel.messages.subscribe((message) => {
    collector.take(message);
    const { type, content } = message;
    const data = content.data as Record<string, string> | undefined;
    if (type === "stream")
      process[content.name === "stderr" ? "stderr" : "stdout"].write(String(content.text));
    if (type === "display_data" && data?.[ERROR_MIME]) console.error(data["text/plain"]);
  });
  let stoppedBy: NodeJS.Signals | undefined;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.once(signal, () => {
      stoppedBy ??= signal;
      // A cell that never yields would keep the kernel from hearing the request.
      kernel.interrupt();
      void kernel.shutdown();
    });
  }
  for (const cell of cells) Object.assign(cell, { outputs: [], execution_count: null });

  const failed = new Set<NotebookCell>();
  try {
    for (const [position, cell] of cells.entries()) {
      if (stoppedBy) break;
      const code = [cell.source].flat().join("");
      const startedAt = performance.now();
      console.error(
        `[${position + 1}/${cells.length}] ${shorten(printable(code.trim().split(/\r?\n/)[0]), 70)}`,
      );
      const { id, done } = kernel.execute(code, cell.id);
      const outputs = (cell.outputs = collector.of(id));
      await withProgress(done, () => viewsIn(outputs));
      const reply = await done;
      cell.execution_count = (reply.execution_count as number | undefined) ?? null;
      for (const { data } of outputs)
        if (String(data?.["text/html"]).startsWith(`<div class="${NOTE_CLASS}"`))
          console.error(`    ${data!["text/plain"]}`);
      for (const view of viewsIn(outputs))
        console.error(`    ${summaryOf(view)} (${formatDuration(performance.now() - startedAt)})`);
      if (reply.status === "ok") continue;
      if (!mayFail(cell)) failed.add(cell);
      if (!mayFail(cell) && !allowErrors) break;
      await sleep(SETTLE_MS);
    }
    const views = (): RunView[] => cells.flatMap(({ outputs }) => viewsIn(outputs!));
    const drain = async (): Promise<void> => {
      do
        await Promise.race([
          sleep(SETTLE_MS),
          kernel.exited.then(() => Promise.reject(new Error("The kernel died."))),
        ]);
      while (views().some(isUnderWay));
      await sleep(SETTLE_MS);
    };
    if (failed.size === 0 || allowErrors) await withProgress(drain(), views);
  } catch (error) {
    if (!stoppedBy) throw error;
  } finally {
    await kernel.shutdown();
    if (out) writeNotebook(out, notebook);
  }
  if (stoppedBy) {
    console.error(`Stopped by ${stoppedBy}: ${file}`);
    return 128 + os.constants.signals[stoppedBy];
  }
  for (const cell of cells)
    if (
      !mayFail(cell) &&
      cell.outputs!.some(({ data }) => isFailureOfTask(data?.[ERROR_MIME] as Traceback | undefined))
    )
      failed.add(cell);
  const numbers = cells.flatMap((cell, position) => (failed.has(cell) ? position + 1 : []));
  console.error(failed.size > 0 ? `Failed: cell ${numbers.join(", ")} of ${file}` : `Done: ${file}`);
  return failed.size > 0 ? 1 : 0;
}
