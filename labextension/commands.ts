import type { JupyterFrontEnd } from "@jupyterlab/application";
import { Dialog, MainAreaWidget, showDialog, showErrorMessage } from "@jupyterlab/apputils";
import { LabIcon } from "@jupyterlab/ui-components";
import type { Request } from "../src/model/kernel-status";
import type { RunView } from "../src/model/run-view";
import type { LabHost } from "./lab-host";
import { readRunView } from "./payloads";
import { RunWidget } from "./run-widget";

export const COMMANDS = {
  showPanel: "tslab-flow:show-panel",
  cancelAll: "tslab-flow:cancel-all",
  retryFailed: "tslab-flow:retry-failed",
  clearCache: "tslab-flow:clear-cache",
  toggleColour: "tslab-flow:toggle-color",
  openRun: "tslab-flow:open-run",
};

export const flowIcon = new LabIcon({
  name: "tslab-flow:icon",
  svgstr:
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" width="16"><path class="jp-icon3" fill="#616161" ' +
    'd="M9 2h6v5H9zM2 9.5h6v5H2zM16 9.5h6v5h-6zM9 17h6v5H9zM4.2 9.5 9 4v2.3L6.2 9.5zM19.8 9.5 15 4v2.3l2.8 3.2z' +
    'M4.2 14.5 9 20v-2.3l-2.8-3.2zM19.8 14.5 15 20v-2.3l2.8-3.2z"/></svg>',
});

export function addCommands(
  { commands, shell }: JupyterFrontEnd,
  host: LabHost,
  toggleColour: () => unknown,
): void {
  const isEnabled = (): boolean => host.activeLink !== undefined;
  const describedBy = { args: { type: "object" } };
  const ask = async (request: Request): Promise<RunView | undefined> => {
    try {
      return await host.activeLink?.request(request);
    } catch (error) {
      await showErrorMessage("tslab-flow", (error as Error).message);
      return undefined;
    }
  };
  const clearCache = async (): Promise<void> => {
    const { button } = await showDialog({
      title: "Clear the cache?",
      body: "Every cached result of the notebooks in this folder will have to be computed again.",
      buttons: [Dialog.cancelButton(), Dialog.warnButton({ label: "Clear" })],
    });
    if (button.accept) await ask({ method: "clearCache" });
  };
  const openRun = async (args: Record<string, unknown>): Promise<void> => {
    const view = await ask({ method: "view", run: String(args.run) });
    if (!view) return;
    const content = new RunWidget(host);
    content.addClass("tf-mod-alone");
    content.setView({ ...readRunView(view), display: "graph" });
    const widget = new MainAreaWidget({ content });
    Object.assign(widget.title, { label: String(args.label), icon: flowIcon });
    shell.add(widget, "main", { mode: "split-bottom" });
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
}
