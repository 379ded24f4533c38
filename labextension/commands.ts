import type { JupyterFrontEnd } from "@jupyterlab/application";
import { Dialog, MainAreaWidget, Notification, showDialog, showErrorMessage } from "@jupyterlab/apputils";
import { LabIcon } from "@jupyterlab/ui-components";
import { Widget } from "@lumino/widgets";
import { printable } from "../src/views/format";
import { type Answer, ELSEWHERE, type Request } from "../src/views/model";
import { h } from "./dom";
import type { IHost } from "./host";
import type { LabHost } from "./lab-host";
import { readRunView } from "./outputs/payloads";
import { RunWidget } from "./outputs/run-widget";

type Arguments = Record<string, unknown>;

export const PALETTE_COMMANDS = {
  showPanel: "tslab-flow:show-panel",
  cancelAll: "tslab-flow:cancel-all",
  retryFailed: "tslab-flow:retry-failed",
  clearCache: "tslab-flow:clear-cache",
  toggleColour: "tslab-flow:toggle-color",
};

export const COMMANDS = {
  ...PALETTE_COMMANDS,
  openRun: "tslab-flow:open-run",
  listApps: "tslab-flow:list-cached-apps",
  showCell: "tslab-flow:show-cell",
  showLog: "tslab-flow:show-block-log",
};

export const flowIcon = new LabIcon({
  name: "tslab-flow:icon",
  svgstr:
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" width="16"><path class="jp-icon3" fill="#616161" ' +
    'd="M9 2h6v5H9zM2 9.5h6v5H2zM16 9.5h6v5h-6zM9 17h6v5H9zM4.2 9.5 9 4v2.3L6.2 9.5zM19.8 9.5 15 4v2.3l2.8 3.2z' +
    'M4.2 14.5 9 20v-2.3l-2.8-3.2zM19.8 14.5 15 20v-2.3l2.8-3.2z"/></svg>',
});

/** For the view of another kernel's run, which the kernel of `session` follows in the history, but cannot act on. */
function relaying(host: LabHost, session: string | undefined): IHost {
  const request = async (asked: Request) => {
    if (asked.method === "view") return host.kernelOf(session)?.request(asked);
    throw new Error("This task is another kernel's. Act on it under its own cell.");
  };
  const kernelOf: IHost["kernelOf"] = (wanted) =>
    wanted === ELSEWHERE ? host.kernelOf(session) && { request } : undefined;
  return Object.assign(Object.create(host) as IHost, { kernelOf });
}

export function addCommands(
  { commands, shell }: JupyterFrontEnd,
  host: LabHost,
  toggleColour: () => unknown,
): void {
  const isEnabled = (): boolean => host.activeLink !== undefined;
  const describedBy = { args: { type: "object" } };
  const ask = async (request: Request): Promise<Answer | undefined> => {
    try {
      return await host.activeLink?.ask(request);
    } catch (error) {
      await showErrorMessage("tslab-flow", (error as Error).message);
      return undefined;
    }
  };
  const clearCache = async ({ app }: Arguments): Promise<void> => {
    const isOne = typeof app === "string";
    const { button } = await showDialog({
      title: isOne ? `Clear the results of ${app}?` : "Clear the cache?",
      body: isOne
        ? "They will have to be computed again, by every notebook in this folder that has an app of this name."
        : "Every cached result of the notebooks in this folder will have to be computed again.",
      buttons: [Dialog.cancelButton(), Dialog.warnButton({ label: "Clear" })],
    });
    if (button.accept) await ask({ method: "clearCache", app: isOne ? app : undefined });
  };
  const openRun = async (args: Arguments): Promise<void> => {
    const link = host.activeLink;
    const view = (await ask({ method: "view", run: String(args.run) }))?.view;
    if (!view) return;
    const content = new RunWidget(view.session === ELSEWHERE ? relaying(host, link!.session) : host);
    content.addClass("tf-mod-alone");
    content.setView({ ...readRunView(view), display: "graph" });
    const widget = new MainAreaWidget({ content });
    Object.assign(widget.title, { label: String(args.label), icon: flowIcon });
    shell.add(widget, "main", { mode: "split-bottom" });
    if (widget.parent) return;
    // Jupyter Notebook keeps its main area for the notebook.
    shell.add(widget, "down");
    shell.activateById(widget.id);
  };
  const showLog = async ({ executor, block }: Arguments): Promise<void> => {
    const answer = await ask({ method: "blockLog", executor: String(executor), block: String(block) });
    if (!answer) return;
    const text = printable(answer.text ?? "").trim() || "It has written nothing to standard error.";
    const body = new Widget({ node: h("pre", "tf-BlockLog", text) });
    await showDialog({
      title: `Log of block ${block}`,
      body,
      buttons: [Dialog.okButton({ label: "Close" })],
    });
  };
  const showCell = async ({ file, cellId, firstLine }: Arguments): Promise<void> => {
    let panel = host.activeNotebook;
    if (panel && file) {
      if (/^(\/|\w:)/.test(String(file)))
        return void Notification.info(`This cell is in another folder, in ${file}.`, { autoClose: 5000 });
      const path = panel.context.localPath.replace(/[^/]*$/, "") + file;
      // Jupyter Notebook opens it in a page of its own, and gives nothing back.
      panel = await commands.execute("docmanager:open", { path });
    }
    if (panel?.content?.widgets && !(await host.showCell(panel, String(cellId), String(firstLine))))
      Notification.info("This run's cell is no longer in the notebook.", { autoClose: 5000 });
  };

  commands.addCommand(COMMANDS.showPanel, {
    label: "Show Task Panel",
    describedBy,
    execute: () => shell.activateById("tslab-flow-panel"),
  });
  commands.addCommand(COMMANDS.cancelAll, {
    label: "Cancel All Tasks",
    describedBy,
    isEnabled,
    execute: () => ask({ method: "cancelAll" }),
  });
  commands.addCommand(COMMANDS.retryFailed, {
    label: "Retry Failed Tasks",
    describedBy,
    isEnabled,
    execute: () => ask({ method: "retryFailed" }),
  });
  commands.addCommand(COMMANDS.clearCache, {
    label: "Clear Task Cache…",
    describedBy,
    isEnabled,
    execute: clearCache,
  });
  commands.addCommand(COMMANDS.toggleColour, {
    label: "Colour Task Graphs by App",
    describedBy,
    isToggled: () => host.settings.colorBy === "app",
    execute: toggleColour,
  });
  commands.addCommand(COMMANDS.openRun, { label: "Open Past Run", describedBy, isEnabled, execute: openRun });
  commands.addCommand(COMMANDS.listApps, {
    label: "List the Cache by App",
    describedBy,
    isEnabled,
    execute: () => ask({ method: "listApps" }),
  });
  commands.addCommand(COMMANDS.showCell, { label: "Go to a Run's Cell", describedBy, execute: showCell });
  commands.addCommand(COMMANDS.showLog, {
    label: "Show Block Log",
    describedBy,
    isEnabled,
    execute: showLog,
  });
}
